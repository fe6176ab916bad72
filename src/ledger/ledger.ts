import { codedError } from '../errors.js';
import type { RtcpPacket } from '../wire/rtcp/types.js';
import type { RtpHeader } from '../wire/rtp.js';
import type { HeardPacket } from './reports/heard-rtcp.js';
import type { News, ReporterAccount } from './reports/reporter-account.js';
import { RoundTripMeter } from './reports/round-trip.js';
import { streamReports } from './reports/stream-reports.js';
import type { LogBook } from './sent/sent-log.js';
import { SsrcMap } from './ssrc-map.js';
import { StreamAccount } from './stream-account.js';

const MAX_STREAMS = 1024;
/** A report with this many blocks may have left ours out for lack of room (RFC 3550 §6.4). */
const CROWDED_REPORT_BLOCKS = 16;

export interface LedgerOptions extends Pick<LogBook, 'marginMs' | 'keepMs'> {
  /** For each stream. Default 256. */
  maxReporters?: number;
}

/** A reporter has left out a stream, as it does with one of which nothing came (RFC 3550 §6.4.1). */
export interface Omission {
  stream: StreamAccount;
  reporter: ReporterAccount;
  /** The report has feedback or another stream's block, and some stacks send those by themselves. */
  hasOtherBusiness: boolean;
}

/** What one RTCP datagram says about our streams. */
export interface Reading {
  news: News[];
  omissions: Omission[];
  /** Who sent a report that has no word on any of them, and no other reason for being sent. */
  silent: number[];
  /** It has feedback, and so may have been sent ahead of the regular schedule. */
  mayBeEarly: boolean;
  /** Some of that feedback is new and concerns us. */
  hasFeedback: boolean;
}

const isFeedback = (packet: HeardPacket): boolean =>
  packet.type === 'ccfb' || ('mediaSsrc' in packet && packet.mediaSsrc !== undefined);

/** The accounts of the streams that are sent on one 5-tuple. Every report on them is read here, once. */
export class Ledger implements LogBook {
  packets = 0;
  bytes = 0;
  readonly marginMs: number;
  readonly keepMs: number;
  readonly streams = new SsrcMap<StreamAccount>();
  readonly roundTrips = new RoundTripMeter();
  readonly #maxReporters: number;

  constructor({ marginMs, keepMs, maxReporters = 256 }: LedgerOptions) {
    this.marginMs = marginMs;
    this.keepMs = keepMs;
    this.#maxReporters = maxReporters;
  }

  /** Begins an account, in place of any that the SSRC had. */
  open(ssrc: number): StreamAccount {
    if (this.streams.size >= MAX_STREAMS && !this.streams.has(ssrc))
      throw codedError(
        'ERR_TOO_MANY_STREAMS',
        `${MAX_STREAMS} streams are the most that it keeps; remove one`,
      );
    const stream = new StreamAccount(ssrc, this);
    this.streams.set(ssrc, stream);
    return stream;
  }

  /** Takes a packet that another stack has sent. */
  observe(header: RtpHeader): StreamAccount {
    const stream = this.streams.forPacket(header) ?? this.open(header.ssrc);
    stream.observe(header);
    return stream;
  }

  forgetReporter(ssrc: number): void {
    for (const stream of this.streams.values()) stream.forget(ssrc);
  }

  forgetLeavers(packets: readonly RtcpPacket[]): void {
    for (const packet of packets)
      if (packet.type === 'bye') for (const ssrc of packet.ssrcs) this.forgetReporter(ssrc);
  }

  read(packets: readonly HeardPacket[], now: number): Reading {
    const mayBeEarly = packets.some(isFeedback);
    const reading: Reading = { news: [], omissions: [], silent: [], mayBeEarly, hasFeedback: false };
    let isStale = false;
    for (const report of streamReports(packets)) {
      const stream = this.streams.get(report.ssrc);
      if (!stream?.numbers) continue;
      const rttMs = report.block && this.roundTrips.sampleMs(report.block, now);
      const news = stream.read(report, rttMs, this.#maxReporters, now);
      if (news) reading.news.push(news);
      else isStale ||= report.block !== undefined;
      reading.hasFeedback ||= news?.hasProgress === true && news.isPrompt;
      if (news && this.marginMs < this.keepMs) stream.updateCovered(now);
    }
    // One stale block gives away that the rest of its datagram is old too.
    if (isStale) return reading;

    const blocks = new Map<number, number[]>();
    for (const packet of packets) {
      if (packet.type !== 'sr' && packet.type !== 'rr') continue;
      blocks.set(packet.ssrc, [
        ...(blocks.get(packet.ssrc) ?? []),
        ...packet.reports.map(({ ssrc }) => ssrc),
      ]);
    }
    for (const [reporter, covered] of blocks) this.#findOmissions(reading, reporter, covered, now);
    for (const packet of packets)
      if (this.#isNewFeedback(packet, blocks.size === 0)) reading.hasFeedback = true;
    return reading;
  }

  #findOmissions(reading: Reading, ssrc: number, covered: readonly number[], now: number): void {
    if (covered.length >= CROWDED_REPORT_BLOCKS) return;
    const isAboutUs = covered.some((each) => this.streams.has(each));
    if (!isAboutUs && !reading.mayBeEarly) reading.silent.push(ssrc);
    if (!isAboutUs && covered.length > 0) return;
    for (const stream of this.streams.values()) {
      if (stream.numbers === 0 || covered.includes(stream.ssrc)) continue;
      const reporter = stream.leftOutBy(ssrc, this.#maxReporters, now);
      if (reporter)
        reading.omissions.push({ stream, reporter, hasOtherBusiness: reading.mayBeEarly || isAboutUs });
    }
  }

  /** RFC 8083 §5: feedback about one of our streams shows that the return path works. */
  #isNewFeedback(packet: HeardPacket, isReducedSize: boolean): boolean {
    if (packet.type === 'ccfb') {
      let isNew = false;
      for (let i = 0; i < packet.streamCount; i++)
        if (this.streams.get(packet.stream(i).ssrc)?.isNewFeedback(packet.ssrc, packet.reportTimestamp))
          isNew = true;
      return isNew;
    }
    // Behind a report, the report decides: a peer that has never had a packet can still ask for a key frame.
    if (packet.type !== 'opaque' || packet.mediaSsrc === undefined || !isReducedSize) return false;
    if (packet.mediaSsrc !== 0) return this.streams.has(packet.mediaSsrc);
    // FIR, TMMBR and REMB leave that field 0 (RFC 5104 §4.2, §4.3).
    return [...this.streams.values()].some(
      ({ reporters }) => reporters.get(packet.ssrc as number)?.hasSpoken,
    );
  }
}
