import { ccfbBytes } from '../feedback/ccfb.js';
import type { RxStream } from '../stream/rx-stream.js';
import type { RxStreams } from '../stream/rx-streams.js';
import type { TxStreams } from '../stream/tx-streams.js';
import { writeRtcp } from '../wire/rtcp/index.js';
import { CNAME_ITEM } from '../wire/rtcp/sdes.js';
import type {
  ExtendedReport,
  ReceiverReport,
  RtcpPacket,
  SenderReport,
  SourceDescription,
} from '../wire/rtcp/types.js';
import type { CensusTaker } from './census.js';
import type { Context } from './context.js';
import type { Members } from './members.js';
import type { SessionSettings } from './options.js';

const MAX_REPORT_BYTES = 1200;
const BLOCK_BYTES = 24;
/** An SR without blocks, and the most that SDES adds to a CNAME. That covers the SSRC's place in a BYE too. */
const SR_AND_SDES_BYTES = 28 + 14;
const MAX_CHUNKS = 31;
// With these, a regular report fits. Sources beyond them take turns (RFC 3550 §6.4).
const MAX_BLOCKS = 16;
const MAX_BLOCKS_WITH_NONCE = 4;
const NONCE_BYTES = 528;
/** A source that loses packets goes ahead of those that have waited up to this long (RFC 8083 §4.3). */
const LOSS_PRIORITY_MS = 5000;
/** Likewise a busy one, so that made-up sources of a packet or two cannot crowd out a call. */
const BUSY_PRIORITY_MS = 60_000;
const BUSY_PACKETS = 10;

/** Puts together the RTCP that a session sends. */
export class ReportWriter {
  readonly #settings: SessionSettings;
  readonly #members: Members;
  readonly #own: TxStreams;
  readonly #sources: RxStreams;
  readonly #census: CensusTaker;

  constructor({ settings, members }: Context, own: TxStreams, sources: RxStreams, census: CensusTaker) {
    this.#settings = settings;
    this.#members = members;
    this.#own = own;
    this.#sources = sources;
    this.#census = census;
  }

  /**
   * The datagrams of a regular report. The first has the blocks, the ECN summary and the feedback. Our other SSRCs
   * each report too (RFC 8108 §5.1), there or in further datagrams.
   */
  regular(others: readonly number[], feedback: readonly RtcpPacket[], now: number): RtcpPacket[][] {
    const { cname, ecn } = this.#settings;
    const ssrc = this.#own.reportSsrc;
    const sources = this.#sourcesToReport();
    const lead = this.#lead(sources, now);
    for (const source of sources) source.reportedPackets = source.packets;
    const rest = ecn.receive ? [this.#summary(sources), ...feedback] : feedback;
    if (others.length === 0) return [[lead, this.#names([ssrc]), ...rest]];

    const bytesEach = SR_AND_SDES_BYTES + Buffer.byteLength(cname);
    const fitting = (bytes: number) => Math.min(MAX_CHUNKS - 1, Math.max(0, Math.floor(bytes / bytesEach)));
    const waiting = [...others];
    const beside = waiting.splice(
      0,
      fitting(MAX_REPORT_BYTES - writeRtcp([lead, ...rest]).length - bytesEach),
    );
    const reportsOf = (ssrcs: number[]) => ssrcs.map((each) => this.#report(each, now));
    const datagrams = [[lead, ...reportsOf(beside), this.#names([ssrc, ...beside]), ...rest]];
    while (waiting.length > 0) {
      const ssrcs = waiting.splice(0, fitting(MAX_REPORT_BYTES));
      datagrams.push([...reportsOf(ssrcs), this.#names(ssrcs)]);
    }
    return datagrams;
  }

  /** Feedback behind a minimal report. A block with no word on ECN would fail its sender's start (RFC 6679 §7.2.1). */
  early(feedback: readonly RtcpPacket[], now: number): RtcpPacket[] {
    const sources = this.#sourcesToReport(this.#blocksBeside(feedback));
    const hasWord = ({ ssrc }: RxStream) =>
      feedback.some((it) => it.type === 'ccfb' || (it.type === 'ecn-feedback' && it.mediaSsrc === ssrc));
    return [...this.#minimal(sources, !sources.every(hasWord), now), ...feedback];
  }

  /** A report on one source, with a profile's extension. */
  extended(source: RxStream, extension: string, now: number): RtcpPacket[] {
    const [report, ...rest] = this.#minimal([source], true, now);
    return [Object.assign(report, { extension }), ...rest];
  }

  #minimal(sources: readonly RxStream[], withSummary: boolean, now: number): RtcpPacket[] {
    const packets = [this.#lead(sources, now), this.#names([this.#own.reportSsrc])];
    return withSummary && this.#settings.ecn.receive ? [...packets, this.#summary(sources)] : packets;
  }

  #report(ssrc: number, now: number): SenderReport | ReceiverReport {
    return (
      this.#census.senderOf(ssrc, now)?.senderReport(this.#settings.epochMs, now) ?? {
        type: 'rr',
        ssrc,
        reports: [],
      }
    );
  }

  #lead(sources: readonly RxStream[], now: number): SenderReport | ReceiverReport {
    const report = this.#report(this.#own.reportSsrc, now);
    report.reports = sources.map((source) =>
      source.takeReportBlock(this.#members.get(source.ssrc)?.lastSr, now),
    );
    return report;
  }

  #names(ssrcs: readonly number[]): SourceDescription {
    const items = [{ type: CNAME_ITEM, text: this.#settings.cname }];
    return { type: 'sdes', chunks: ssrcs.map((ssrc) => ({ ssrc, items })) };
  }

  /** How many blocks fit in front of RFC 8888 feedback, which can all but fill a datagram. One always goes. */
  #blocksBeside(feedback: readonly RtcpPacket[]): number {
    let room = MAX_REPORT_BYTES - SR_AND_SDES_BYTES - Buffer.byteLength(this.#settings.cname);
    for (const packet of feedback) if (packet.type === 'ccfb') room -= ccfbBytes(packet);
    return Math.max(1, Math.floor(room / BLOCK_BYTES));
  }

  #sourcesToReport(blocksThatFit = Infinity): RxStream[] {
    const sources = [...this.#sources.active.values()].filter(
      ({ packets, reportedPackets }) => packets > reportedPackets,
    );
    const limit = Math.min(blocksThatFit, this.#settings.ecn.nonce ? MAX_BLOCKS_WITH_NONCE : MAX_BLOCKS);
    if (sources.length <= limit) return sources;
    const turn = ({ lastReportedAt, fractionLost, unreportedPackets }: RxStream) =>
      lastReportedAt -
      (fractionLost > 0 ? LOSS_PRIORITY_MS : 0) -
      (unreportedPackets >= BUSY_PACKETS ? BUSY_PRIORITY_MS : 0);
    return sources.sort((a, b) => turn(a) - turn(b) || 0).slice(0, limit);
  }

  /** Sent even when empty, to show that we can report on ECN (RFC 6679 §5.2). */
  #summary(sources: readonly RxStream[]): ExtendedReport {
    const streams = sources.map(({ ssrc, ecnCounts }) => ({ ssrc, ...ecnCounts }));
    const nonces = sources.flatMap(({ nonce }) => nonce?.takeBlock(NONCE_BYTES / sources.length) ?? []);
    return { type: 'xr', ssrc: this.#own.reportSsrc, blocks: [{ type: 'ecn-summary', streams }, ...nonces] };
  }
}
