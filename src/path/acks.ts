import type { SsrcMap } from '../collections/ssrc-map.js';
import type { Feedback } from '../packet-results.js';
import type { HeardPacket } from '../wire/rtcp/incoming.js';
import type { RemoteReceiver, ReportAck } from './remote-receiver.js';
import type { RoundTripMeter } from './round-trip.js';
import type { SentStream } from './sent-stream.js';
import { streamReports } from './stream-reports.js';

/** A report with this many blocks may have left ours out for lack of room (RFC 3550 §6.4). */
const CROWDED_REPORT_BLOCKS = 16;
/** Each is held against all our streams, so of one datagram's reporters only the first are. */
const MAX_OMITTERS = 32;

/** The results of single packets, from one message of RFC 8888 or transport-cc. */
export interface PacketAcks extends Feedback {
  /** Who sent the message, if it tells of marks. */
  readonly marksFrom: number | undefined;
}

/** A receiver has left out a stream, as it does with one of which nothing came (RFC 3550 §6.4.1). */
export interface Omission {
  readonly stream: SentStream;
  readonly receiver: RemoteReceiver;
  /** The report has feedback or another stream's block, and some stacks send those by themselves. */
  readonly hasOtherBusiness: boolean;
}

/**
 * What one RTCP datagram says of our packets: which arrived, were lost or were marked, and when. Wraps, restarts, stale
 * reports and new receivers are settled before it, so that ECN, the controller and the breakers cannot disagree.
 */
export interface Acks {
  /** One for each message of RFC 8888 or transport-cc. */
  readonly perPacket: readonly PacketAcks[];
  /** From report blocks and ECN counters, for each receiver and stream. */
  readonly reports: readonly ReportAck[];
  readonly omissions: readonly Omission[];
  /** Who sent a report that has no word on any of our streams, and no other reason for being sent. */
  readonly silent: readonly number[];
  /** The datagram has feedback, and so may have been sent ahead of the regular schedule. */
  readonly mayBeEarly: boolean;
  /** Some of that feedback is new and concerns us. */
  readonly hasFeedback: boolean;
  /** It has RFC 8888 feedback on our streams, if only on packets that another receiver has told of first. */
  readonly hasCcfb: boolean;
}

/** `perPacket` are the results that the datagram's per-packet feedback has given. */
export function readAcks(
  packets: readonly HeardPacket[],
  perPacket: readonly PacketAcks[],
  streams: SsrcMap<SentStream>,
  roundTrips: RoundTripMeter,
  now: number,
): Acks {
  const reports: ReportAck[] = [];
  const omissions: Omission[] = [];
  const silent: number[] = [];
  let mayBeEarly = false;
  let hasFeedback = false;
  let hasCcfb = false;
  let isStale = false;
  /** The SSRCs that each reporter has blocks on. */
  let blocks: Map<number, number[]> | undefined;
  for (const packet of packets) {
    if (packet.type === 'sr' || packet.type === 'rr') {
      blocks ??= new Map();
      const ssrcs = blocks.get(packet.ssrc) ?? [];
      for (const { ssrc } of packet.reports) ssrcs.push(ssrc);
      if (blocks.size < MAX_OMITTERS) blocks.set(packet.ssrc, ssrcs);
    }
    hasCcfb ||= packet.type === 'ccfb' && packet.streams.some(({ ssrc }) => streams.has(ssrc));
    mayBeEarly ||= packet.type === 'ccfb' || ('mediaSsrc' in packet && packet.mediaSsrc !== undefined);
  }

  for (const report of streamReports(packets)) {
    const stream = streams.get(report.ssrc);
    if (!stream?.history.numbers) continue;
    const ack = stream.read(report, report.block && roundTrips.sampleMs(report.block, now), now);
    if (ack) reports.push(ack);
    else isStale ||= report.block !== undefined;
    hasFeedback ||= ack?.hasProgress === true && ack.isPrompt;
  }

  // One stale block gives away that the rest of its datagram is old too.
  if (isStale) return { perPacket, reports, omissions, silent, mayBeEarly, hasFeedback, hasCcfb };
  for (const [reporter, ssrcs] of blocks ?? []) {
    if (ssrcs.length >= CROWDED_REPORT_BLOCKS) continue;
    const isAboutUs = ssrcs.some((ssrc) => streams.has(ssrc));
    if (!isAboutUs && !mayBeEarly) silent.push(reporter);
    if (!isAboutUs && ssrcs.length > 0) continue;
    for (const stream of streams.values()) {
      const { numbers, ssrc } = stream.history;
      const receiver = numbers > 0 && !ssrcs.includes(ssrc) ? stream.leftOutBy(reporter, now) : undefined;
      if (receiver) omissions.push({ stream, receiver, hasOtherBusiness: mayBeEarly || isAboutUs });
    }
  }
  for (const packet of packets) if (isNewFeedback(packet, streams, !blocks)) hasFeedback = true;
  return { perPacket, reports, omissions, silent, mayBeEarly, hasFeedback, hasCcfb };
}

/** RFC 8083 §5: feedback about one of our streams shows that the return path works. */
function isNewFeedback(packet: HeardPacket, streams: SsrcMap<SentStream>, isReducedSize: boolean): boolean {
  if (packet.type === 'ccfb') {
    let isNew = false;
    for (const { ssrc } of packet.streams)
      if (streams.get(ssrc)?.isNewFeedback(packet.ssrc, packet.reportTimestamp)) isNew = true;
    return isNew;
  }
  // Behind a report, the report decides: a peer that has never had a packet can still ask for a key frame.
  if (packet.type !== 'opaque' || packet.mediaSsrc === undefined || !isReducedSize) return false;
  if (packet.mediaSsrc !== 0) return streams.has(packet.mediaSsrc);
  // FIR, TMMBR and REMB leave that field 0 (RFC 5104 §4.2, §4.3).
  for (const { bySsrc } of streams.values()) if (bySsrc.get(packet.ssrc as number)?.hasSpoken) return true;
  return false;
}
