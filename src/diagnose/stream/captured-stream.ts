import type { StreamReport } from '../../path/stream-reports.js';
import { EcnCounter } from '../../standalone/ecn-counter.js';
import type { CongestionFeedback } from '../../wire/rtcp/types.js';
import { difference16 } from '../../wire/serial.js';
import type { Timeline } from '../report/timeline.js';
import { type CapturedPacket, LastPacket } from './captured-packet.js';
import { Copies } from './copies.js';
import { CutBursts } from './cut-bursts.js';
import { FeedbackAudit } from './feedback-audit.js';
import { Gaps } from './gaps.js';
import type { InspectedStream } from './inspected-stream.js';
import { LossBursts } from './loss-bursts.js';
import type { Path } from './path.js';
import { codecName, type PayloadFormats } from './payload-formats.js';
import { ReceiverReports } from './receiver-reports.js';
import { StreamJitter } from './stream-jitter.js';
import { StreamPlot } from './stream-plot.js';
import { TunnelMarks } from './tunnel-marks.js';

const RTCP_KINDS = ['readable', 'encrypted', 'cut', 'malformed'] as const;

export interface StreamSetting {
  path: Path;
  formats: PayloadFormats | undefined;
  timeline: Timeline | undefined;
  /** False where another point of capture has counted the same packets. */
  isInTotals: boolean;
}

/** The account of one stream at one point of capture. */
export class CapturedStream {
  readonly path: Path;
  readonly first: CapturedPacket;
  readonly last: LastPacket;
  readonly counter = new EcnCounter();
  readonly audit = new FeedbackAudit();
  tunnelMarks: TunnelMarks | undefined;

  readonly #formats: PayloadFormats | undefined;
  readonly #jitter: StreamJitter;
  readonly #gaps: Gaps;
  readonly #bursts = new LossBursts();
  readonly #cutBursts = new CutBursts();
  readonly #copies: Copies;
  readonly #reports: ReceiverReports;
  readonly #plot: StreamPlot | undefined;
  readonly #payloadTypes = new Set<number>();
  readonly #dscps = new Set<number>();
  #bytes = 0;
  #reordered = 0;
  #firstAt = Infinity;
  #lastAt = -Infinity;

  /** `first` is still to be recorded. */
  constructor(first: CapturedPacket, { path, formats, timeline, isInTotals }: StreamSetting) {
    this.path = path;
    this.first = first;
    this.last = new LastPacket().become(first);
    this.#formats = formats;
    this.#jitter = new StreamJitter(formats);
    this.#gaps = new Gaps(first);
    this.#copies = new Copies(first);
    this.#reports = new ReceiverReports(this.audit, isInTotals ? timeline : undefined, first.at);
    this.#plot = timeline && new StreamPlot(timeline, isInTotals);
    this.#payloadTypes.add(first.payloadType);
    this.#dscps.add(first.dscp);
  }

  /** False for a further copy. */
  record(packet: CapturedPacket): boolean {
    const { counter, last } = this;
    const { at } = packet;
    const lostBefore = counter.lost;
    const arrival = counter.record(packet.sequence, packet.ecn, packet);
    const lost = counter.lost - lostBefore;
    if (counter.numbering.isAfterBreak) this.audit.restart();
    this.audit.record(packet);
    this.#bytes += packet.packetBytes;
    if (at < this.#firstAt) this.#firstAt = at;
    if (at > this.#lastAt) this.#lastAt = at;
    if (packet.payloadType !== last.payloadType) this.#payloadTypes.add(packet.payloadType);
    if (packet.dscp !== last.dscp) this.#dscps.add(packet.dscp);
    if (packet.outerTunnel !== '') {
      this.tunnelMarks ??= new TunnelMarks(packet.outerTunnel);
      this.tunnelMarks.record(packet);
    }

    // By the clock rate from before the gap, which a stall upsets for a while.
    this.#gaps.record(packet, last, Math.max(0, lost), this.#jitter.clockRate);
    const isNew = arrival !== 'duplicate';
    this.#copies.record(packet, isNew);
    const jitterMs = isNew ? this.#jitter.record(packet) : undefined;
    if (arrival === 'late') this.#reordered++;
    else if (isNew && last.isCut && counter.packets > 1) this.#cutBursts.record(last, lost);
    if (lost !== 0) this.#bursts.add(lost, last.at, at);
    this.#plot?.record(packet, lost, jitterMs);
    last.become(packet);
    return isNew;
  }

  onCcfb(part: CongestionFeedback['streams'][number], at: number): void {
    this.#reports.onCcfb(part, at);
  }

  onReport(report: StreamReport, at: number): void {
    const { packets, duplicates, lost, highestSequence } = this.counter;
    const covered = packets - duplicates + lost + difference16(report.highestSequence, highestSequence);
    this.#reports.onReport(
      report,
      covered,
      report.block && this.path.roundTrips.sampleMs(report.block, at),
      at,
    );
  }

  result(): InspectedStream {
    const { path } = this;
    const { ssrc } = this.first;
    const { packets, lost, duplicates, notEct, ect0, ect1, ce } = this.counter;
    const durationMs = this.#lastAt - this.#firstAt;
    const rtcp = RTCP_KINDS.find((kind) => path.rtcpSeen.has(kind)) ?? 'none';
    const isOneWay = rtcp === 'readable' && !path.isHeardBack;
    const hidden = Math.min(lost, this.#cutBursts.hidden);
    const trips = (path.trips.get(ssrc) ?? []).map(({ at, ssrcs, action, holdOffMs, ...cause }) => ({
      ...cause,
      atMs: at,
    }));
    return {
      ...{ ssrc, packets, lost: lost - hidden, duplicates, notEct, ect0, ect1, ce },
      reordered: this.#reordered,
      source: path.source,
      destination: path.destination,
      payloadTypes: [...this.#payloadTypes],
      dscps: [...this.#dscps],
      startMs: this.#firstAt,
      durationMs,
      longestGapMs: this.#gaps.longestMs,
      bytes: this.#bytes,
      // N packets span N - 1 intervals.
      bitsPerSecond:
        durationMs > 0 ? Math.round((8000 * this.#bytes * (1 - 1 / packets)) / durationMs) : null,
      ...this.#jitter.result(),
      rtcp,
      ...this.#reports.result(),
      breakers: rtcp === 'readable' && !isOneWay ? trips : null,
      details: {
        codecs: [...this.#payloadTypes].map((payloadType) => codecName(payloadType, this.#formats)),
        gaps: this.#gaps
          .result()
          .filter(({ kind, packets }) => kind !== 'outage' || hidden === 0 || packets <= lost - hidden),
        bursts: hidden > 0 ? [] : this.#bursts.result(),
        reportedBursts: this.#reports.bursts.result(),
        hidden,
        earlyLoss: this.#reports.earlyLoss,
        isOneWay,
        isShuffled: this.#jitter.steps.areShuffled,
        doubling: this.#copies.result(packets, duplicates),
        tunnelMarks: this.tunnelMarks,
        track: this.#plot?.track,
      },
    };
  }
}
