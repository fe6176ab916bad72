import type { BreakerVerdict } from '../../breaker/types.js';
import type { Session } from '../../driver/session.js';
import { streamReports } from '../../path/stream-reports.js';
import type { Clock } from '../../session/clock.js';
import type { OutboundStats } from '../../session/statistics.js';
import type { RtcpPacket } from '../../wire/rtcp/types.js';
import { describeEcn, describeTrip, formatRate, formatSeconds, formatSsrc } from '../format.js';
import { CcfbTally } from './ccfb-tally.js';
import type { Report, ReportEvent } from './page.js';
import { type Sum, Timeline } from './timeline.js';
import { describeCe, type Verdict, verdictOnLoss } from './verdict.js';
import { formatCount } from './words.js';

const SAMPLE_MS = 50;
/** More than a page shows, which then says how many it left out. */
const MAX_EVENTS = 1000;

type Totals = Partial<Record<Sum, number>>;

/** Watches a session that sends one stream, for its report. Make it after `addStream`. */
export class CallRecorder {
  readonly #session: Session;
  readonly #clock: Clock;
  readonly #startedAt: number;
  readonly #timer: ReturnType<Clock['createTimer']>;
  readonly #timeline = new Timeline();
  readonly #events: ReportEvent[] = [];
  readonly #sent = { atMs: 0, totals: {} as Totals };
  readonly #reported = { atMs: 0, totals: {} as Totals };
  #stats: OutboundStats;
  #ccfb: CcfbTally | undefined;
  #trip: { atMs: number; verdict: BreakerVerdict } | undefined;

  constructor(session: Session, clock: Clock) {
    this.#session = session;
    this.#clock = clock;
    this.#startedAt = clock.now();
    [this.#stats] = session.getStats().outbound;
    this.#timer = clock.createTimer(() => this.#sample());
    this.#sample();
    this.note(`Sending starts, with ${describeEcn(session.ecn)}.`);
    session.on('ecn', (status) =>
      this.note(`${describeEcn(status)}.`, status.state === 'failed' ? 'warning' : 'note'),
    );
    session.on('breaker', (verdict) => {
      this.#trip ??= { atMs: this.#elapsedMs, verdict };
      this.note(`The ${verdict.breaker} circuit breaker stops the stream.`, 'bad');
    });
    session.on('rtcp', (packets) => this.#onRtcp(packets));
  }

  note(text: string, level: ReportEvent['level'] = 'note'): void {
    if (this.#events.length < MAX_EVENTS) this.#events.push({ atMs: this.#elapsedMs, level, text });
  }

  /** Call it before the session is closed. */
  finish(subject: string): Report {
    this.#sample();
    this.#timer.set(Infinity);
    const { ssrc, packetsSent, packetsSentWithEct0, packetsSentWithEct1 } = this.#stats;
    const { reportedLost = 'unknown', reportedCe = 'unknown' } = this.#reported.totals;
    const { notEct = 0, bytes = 0 } = this.#sent.totals;
    const cells = {
      SSRC: formatSsrc(ssrc),
      sent: packetsSent,
      'not-ECT': notEct,
      'ECT(0)': packetsSentWithEct0,
      'ECT(1)': packetsSentWithEct1,
      'reported lost': reportedLost,
      'reported CE': reportedCe,
      rate: formatRate((8000 * bytes) / Math.max(1, this.#elapsedMs)),
    };
    return {
      subject,
      verdict: this.#verdict(),
      observed: 'sent',
      timeline: this.#timeline,
      events: this.#events,
      table: { headings: Object.keys(cells), rows: [{ cells: Object.values(cells) }] },
    };
  }

  get #elapsedMs(): number {
    return this.#clock.now() - this.#startedAt;
  }

  #refresh(): OutboundStats {
    this.#stats = this.#session.getStats().outbound[0] ?? this.#stats;
    return this.#stats;
  }

  #sample(): void {
    const stats = this.#refresh();
    const { packetsSentWithEct0: ect0, packetsSentWithEct1: ect1, targetBitrate } = stats;
    const bytes = stats.bytesSent + stats.headerBytesSent;
    this.#addGrowth(this.#sent, { bytes, ect0, ect1, notEct: stats.packetsSent - ect0 - ect1 });
    if (targetBitrate !== null) this.#timeline.peak('targetBitsPerSecond', targetBitrate, this.#elapsedMs);
    this.#timer.set(this.#clock.now() + SAMPLE_MS);
  }

  #onRtcp(packets: readonly RtcpPacket[]): void {
    const isOurs = ({ ssrc }: { ssrc: number }): boolean => ssrc === this.#stats.ssrc;
    for (const part of packets.flatMap((packet) =>
      packet.type === 'ccfb' ? packet.streams.filter(isOurs) : [],
    )) {
      this.#ccfb ??= new CcfbTally();
      this.#ccfb.add(part);
      this.#addGrowth(this.#reported, { reportedLost: this.#ccfb.lost, reportedCe: this.#ccfb.ce });
    }
    const remote = streamReports(packets).some(isOurs) && this.#refresh().remoteInbound;
    if (!remote) return;
    const { packetsLost, packetsReceivedWithCe, roundTripTime, jitter } = remote;
    // RFC 8888 has told the same already, and with finer times.
    if (!this.#ccfb) {
      this.#addGrowth(this.#reported, {
        reportedLost: Math.max(0, packetsLost),
        ...(packetsReceivedWithCe !== null && { reportedCe: packetsReceivedWithCe }),
      });
    }
    this.#timeline.peak('jitterMs', 1000 * jitter, this.#elapsedMs);
    if (roundTripTime !== null) this.#timeline.peak('rttMs', 1000 * roundTripTime, this.#elapsedMs);
  }

  #addGrowth(last: { atMs: number; totals: Totals }, totals: Totals): void {
    const atMs = this.#elapsedMs;
    for (const [name, total] of Object.entries(totals) as [Sum, number][])
      this.#timeline.spread(name, total - (last.totals[name] ?? 0), last.atMs, atMs);
    Object.assign(last, { atMs, totals });
  }

  #verdict(): Verdict {
    const { ssrc, packetsSent } = this.#stats;
    const { ecn } = this.#session;
    const { reportedLost: lost, reportedCe: ce = 0 } = this.#reported.totals;
    const marks = ce > 0 ? ` ${describeCe(ce, packetsSent)}` : '';
    const sent = `${formatCount(packetsSent, 'packet')} sent in ${formatSeconds(this.#elapsedMs)}`;
    const details = [
      `${sent}${lost === undefined ? '' : `, ${lost} reported lost`}. ${describeEcn(ecn)}.${marks}`,
    ];
    if (this.#trip) {
      const headline = `A circuit breaker stopped the stream at ${formatSeconds(this.#trip.atMs)}.`;
      return {
        level: 'bad',
        headline,
        details: [`Tripped by ${describeTrip(this.#trip.verdict)}.`, ...details],
      };
    }
    if (lost === undefined) return { level: 'warning', headline: 'The receiver sent no report.', details };
    if (ecn.state === 'failed')
      return { level: 'warning', headline: 'The call went on without ECN.', details };
    return { ...verdictOnLoss(formatSsrc(ssrc), lost / packetsSent), details };
  }
}
