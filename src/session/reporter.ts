import { checkBytes } from '../errors.js';
import { Ecn } from '../marks.js';
import { clamp } from '../rate/controller.js';
import type { TxStreams } from '../stream/tx-streams.js';
import { writeRtcp } from '../wire/rtcp/index.js';
import type { RtcpPacket } from '../wire/rtcp/types.js';
import { UDP_IP_BYTES } from '../wire/udp.js';
import { CensusTaker, SENDER_TIMEOUT } from './census.js';
import type { Context } from './context.js';
import type { Receiver } from './receiver.js';
import { MIN_INTERVAL_MS, ReportTimer } from './report-timer.js';
import { ReportWriter } from './report-writer.js';

/** In units of Td (RFC 3550 §6.3.5). */
const MEMBER_TIMEOUT = 5;
/** A larger group is left without a BYE, which RFC 3550 §6.3.7 allows in place of its back-off. */
const MAX_MEMBERS_FOR_BYE = 50;
/** A peer's signalling must not put the breakers to sleep (RFC 8083 §9). */
const MAX_UNICAST_TD_MS = 20_000;

/** Sends a session's RTCP: regular reports, feedback and BYE, each at its time. */
export class Reporter {
  readonly timer: ReportTimer;
  datagramsSent = 0;
  ccfbSent = 0;
  transportCcSent = 0;
  readonly #context: Context;
  readonly #own: TxStreams;
  readonly #census: CensusTaker;
  readonly #writer: ReportWriter;
  /** Who last had a compound packet from us: the peer, and how many SSRCs had been new at either end by then. */
  #compoundPeer: string | number | undefined;
  #compoundChanges = 0;

  constructor(context: Context, own: TxStreams, receiver: Receiver, now: number) {
    const census = new CensusTaker(context, own, receiver, now);
    this.#context = context;
    this.#own = own;
    this.#census = census;
    this.#writer = new ReportWriter(context, own, receiver.streams, census);
    this.timer = new ReportTimer(context.settings, (at) => census.take(at), now);
  }

  /** With `b=RR:0`, only senders have any bandwidth (RFC 3556 §2). */
  mayReport(now: number): boolean {
    return this.#context.agreement.rtcpBitsPerSecond?.receivers !== 0 || this.#census.weSent(now);
  }

  /** Sends what the timer has said is due, with the feedback that has waited for its turn. */
  sendReport(due: 'regular' | 'early', now: number): void {
    const { writer } = this.#context.feedback;
    const owed = writer?.takesTurns ? (writer.take(this.#own.reportSsrc, now) as RtcpPacket[]) : [];
    if (due === 'early') {
      this.sendFeedback(owed, now);
      return;
    }
    const datagrams = this.#writer.regular(this.#announced(), owed, now);
    this.timer.countOwnReport(
      datagrams.reduce((sum, packets) => sum + this.#send(packets, now), 0),
      datagrams.length,
    );
  }

  /** When the feedback's own schedule is due. */
  sendTimelyFeedback(isOverloaded: boolean, now: number): void {
    const { writer } = this.#context.feedback;
    const { kind } = this.#context.agreement;
    if (!writer) return;
    let bytes = 0;
    if (writer.takesTurns) this.timer.requestFeedback(now);
    for (const datagram of writer.takesTurns ? [] : writer.take(this.#own.reportSsrc, now)) {
      bytes += UDP_IP_BYTES;
      if (!this.mayReport(now)) continue;
      if (kind === 'transport-cc') this.transportCcSent++;
      // The ECN summary that goes with an extended report keeps its sender's start going.
      if (datagram.type === 'extended')
        bytes += this.#send(this.#writer.extended(datagram.stream, datagram.extension, now), now);
      else bytes += this.sendFeedback([datagram], now);
    }
    writer.schedule.reported(bytes, now, isOverloaded && kind !== 'avpcc');
  }

  /** Alone where that was agreed and the peer has had a compound packet (RFC 5506 §4); else behind a report. */
  sendFeedback(packets: readonly RtcpPacket[], now: number): number {
    if (packets.length === 0) return 0;
    const peer = this.#peer();
    const isKnown =
      peer !== undefined && peer === this.#compoundPeer && this.#changes() === this.#compoundChanges;
    return this.#send(
      this.#context.settings.reducedSize && isKnown ? packets : this.#writer.early(packets, now),
      now,
    );
  }

  /** For all our SSRCs, or for one. Those that nobody has heard of say nothing (RFC 3550 §6.3.7). */
  sayGoodbye(now: number, only?: number): void {
    const { members, path, agreement } = this.#context;
    const { senders = 1, receivers = 1 } = agreement.rtcpBitsPerSecond ?? {};
    const isKnown = this.datagramsSent > 0 || path.packets > 0;
    const isLeaving = (ssrc: number) => ssrc === (only ?? ssrc);
    const others = this.#announced().filter(isLeaving);
    if (!isKnown || senders + receivers === 0 || members.size >= MAX_MEMBERS_FOR_BYE) return;
    if (others.length === 0 && !isLeaving(this.#own.reportSsrc)) return;
    // The session's own SSRC leads the first datagram, and leaves last.
    for (const packets of this.#writer.regular(others, [], now).reverse()) {
      const ssrcs = packets.flatMap((packet) => ('reports' in packet ? packet.ssrc : [])).filter(isLeaving);
      if (ssrcs.length > 0) this.#send([...packets, { type: 'bye', ssrcs }], now);
    }
  }

  /** Our interval as a sender, and how long a member may be silent (RFC 3550 §6.3.5, with RFC 8108 §7.1.4's minimum). */
  reviewTimeouts(now: number): { Td: number; memberTimeoutMs: number } {
    const { multicast, reportIntervalMs } = this.#context.settings;
    const census = this.#census.take(now);
    const intervalMs = (weSent: boolean): number => {
      // With no bandwidth at all there is no interval to go by.
      const ms = this.timer.deterministicMs({ ...census, weSent });
      return clamp(Number.isFinite(ms) ? ms : 0, MIN_INTERVAL_MS, multicast ? Infinity : MAX_UNICAST_TD_MS);
    };
    const Td = intervalMs(true);
    this.#census.senderTimeoutMs = SENDER_TIMEOUT * Math.max(Td, reportIntervalMs);
    return { Td, memberTimeoutMs: MEMBER_TIMEOUT * Math.max(intervalMs(false), reportIntervalMs) };
  }

  /** Gives the datagram's size. */
  #send(packets: readonly RtcpPacket[], now: number): number {
    const { settings, path, transport } = this.#context;
    const plain = writeRtcp(packets);
    const datagram = settings.srtp
      ? checkBytes("protectRtcp's result", settings.srtp.protectRtcp(plain))
      : plain;
    this.datagramsSent++;
    for (const { type } of packets) if (type === 'ccfb') this.ccfbSent++;
    this.timer.countDatagram(datagram.length);
    path.roundTrips.sent(packets, now);
    if ('reports' in packets[0]) {
      this.#compoundPeer = this.#peer();
      this.#compoundChanges = this.#changes();
    }
    // RFC 6679 §7.2: RTCP is never marked.
    transport.send(datagram, Ecn.NotEct, 'rtcp');
    return datagram.length;
  }

  /** Changes whenever the peer may have missed the RTCP before. Undefined while there is none. */
  #peer(): string | number | undefined {
    const { hasPeer = true, peerEpoch, path = '' } = this.#context.transport;
    return hasPeer ? (peerEpoch ?? path) : undefined;
  }

  #changes(): number {
    const { settings, members } = this.#context;
    return settings.multicast ? 0 : members.joins + this.#own.renames;
  }

  /** The SSRCs besides the session's own that the peer knows of. Muted or stopped, they stay members. */
  #announced(): number[] {
    const ssrcs: number[] = [];
    for (const { ssrc, history } of this.#own.inUse.values())
      if (history.packets > 0 && ssrc !== this.#own.reportSsrc) ssrcs.push(ssrc);
    return ssrcs;
  }
}
