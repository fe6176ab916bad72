import type { StreamReport } from '../../path/stream-reports.js';
import type { CongestionFeedback } from '../../wire/rtcp/types.js';
import type { Timeline } from '../report/timeline.js';
import type { FeedbackAudit } from './feedback-audit.js';
import type { InspectedStream } from './inspected-stream.js';
import { LossBursts } from './loss-bursts.js';
import { ReportedLoss } from './reported-loss.js';

/** What the receiver has said about one stream, and the round trips that shows. */
export class ReceiverReports {
  readonly bursts = new LossBursts();
  readonly #audit: FeedbackAudit;
  readonly #timeline: Timeline | undefined;
  readonly #counted = new ReportedLoss();
  readonly #rtt = { min: Infinity, max: 0, sum: 0, samples: 0 };
  readonly #sums = { reports: 0, lost: 0, ce: null as number | null };
  #lastAt: number;

  constructor(audit: FeedbackAudit, timeline: Timeline | undefined, startAt: number) {
    this.#audit = audit;
    this.#timeline = timeline;
    this.#lastAt = startAt;
  }

  /** The fraction lost in a first report that reaches back before the capture. */
  get earlyLoss(): number {
    return this.#audit.hasCcfb ? 0 : this.#counted.earlyLoss;
  }

  onCcfb(part: CongestionFeedback['streams'][number], at: number): void {
    // What ordinary reports told before is told again here.
    if (!this.#audit.hasCcfb) Object.assign(this.#sums, { lost: 0, ce: 0 });
    const { lost, ce, rttMs } = this.#audit.onCcfb(part, at);
    this.#sums.reports++;
    this.#add(lost, ce, at, at);
    this.#sampleRtt(rttMs, at);
  }

  /** `covered` counts the numbers from the first captured to the report's highest. */
  onReport(report: StreamReport, covered: number, rttMs: number | undefined, at: number): void {
    this.#sums.reports++;
    this.#sampleRtt(rttMs, at);
    if (this.#audit.hasCcfb || !this.#counted.record(report, covered)) return;
    const ce = report.ecn && this.#audit.onCounts(report.ecn, report.highestSequence);
    this.#add(this.#counted.lost - this.#sums.lost, ce, this.#lastAt, at);
    this.#lastAt = at;
  }

  result(): Pick<InspectedStream, 'rttMs' | 'feedback'> {
    const { min, max, sum, samples } = this.#rtt;
    return {
      rttMs: samples > 0 ? { min, mean: sum / samples, max } : null,
      feedback: this.#sums.reports > 0 ? { ...this.#sums, marks: this.#audit.result() } : null,
    };
  }

  #add(lost: number, ce: number | undefined, from: number, to: number): void {
    this.#sums.lost += lost;
    if (lost !== 0) this.bursts.add(lost, from, to);
    this.#timeline?.spread('reportedLost', lost, from, to);
    if (ce === undefined) return;
    this.#sums.ce = (this.#sums.ce ?? 0) + ce;
    this.#timeline?.spread('reportedCe', ce, from, to);
  }

  #sampleRtt(rttMs: number | undefined, at: number): void {
    if (rttMs === undefined) return;
    const rtt = this.#rtt;
    rtt.min = Math.min(rtt.min, rttMs);
    rtt.max = Math.max(rtt.max, rttMs);
    rtt.sum += rttMs;
    rtt.samples++;
    this.#timeline?.peak('rttMs', rttMs, at);
  }
}
