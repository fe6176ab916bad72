import { CircuitBreaker } from '../breaker/circuit-breaker.js';
import type { BreakerVerdict } from '../breaker/types.js';
import { IceStart } from '../ecn/ice-start.js';
import { EcnSender } from '../ecn/sender.js';
import { codedError, invalidArgument } from '../errors.js';
import { SendHistory } from '../feedback/history.js';
import { UDP_IP_BYTES } from '../feedback/recorder.js';
import { Ecn } from '../marks.js';
import type { Feedback } from '../packet-results.js';
import { findNonceBlock } from '../wire/nonce-block.js';
import { RoundTripMeter } from '../wire/round-trip.js';
import type { CongestionFeedback, RtcpPacket } from '../wire/rtcp/types.js';
import { type StreamReport, streamReports } from '../wire/rtcp-summary.js';
import { RtpHeader, setSequence } from '../wire/rtp.js';
import { chooseController } from './choose-controller.js';
import type { Outlet } from './events.js';
import { LocalStream } from './local-stream.js';
import type { Members } from './members.js';
import { randomUint32, type SessionSettings, type StreamOptions } from './options.js';
import { RateLoop, setTarget } from './rate-loop.js';

const MAX_STREAMS = 64;
/** With no RFC 8888 feedback for this long, the controller gets what ordinary reports can tell it. */
const CCFB_LIVE_MS = 2000;
/** Reports in a row without RFC 8888 feedback, after which ECT(1) is no longer justified (RFC 9331 §4.2). */
const REPORTS_TO_LEAVE_L4S = 2;

/** The sending half of a session: marks each packet, and hands the reports that come back to the engines. */
export class Outbound {
  readonly streams = new Map<number, LocalStream>();
  readonly breaker: CircuitBreaker | undefined;
  readonly ecn: EcnSender | undefined;
  readonly ice: IceStart | undefined;
  /** With UDP and IP. */
  bytes = 0;
  rttMs = 0;

  readonly #settings: SessionSettings;
  readonly #members: Members;
  readonly #outlet: Outlet;
  readonly #onFirstPacket: (now: number) => void;
  readonly #header = new RtpHeader();
  readonly #roundTrips = new RoundTripMeter();
  readonly #history: SendHistory | undefined;
  readonly #rate: RateLoop | undefined;
  readonly #wantsL4s: boolean;
  #lastCcfbAt = -Infinity;
  #reportsWithoutCcfb = 0;

  constructor(
    settings: SessionSettings,
    members: Members,
    outlet: Outlet,
    onFirstPacket: (now: number) => void,
  ) {
    this.#settings = settings;
    this.#members = members;
    this.#outlet = outlet;
    this.#onFirstPacket = onFirstPacket;
    const { ecn, feedback, breakers, multicast, random, reportIntervalMs } = settings;

    const controller = chooseController(settings);
    const mayUseL4s = controller?.useL4s !== undefined && feedback === 'ccfb';
    if (controller && ecn.send && ecn.ect === Ecn.Ect1 && !mayUseL4s) {
      throw invalidArgument(
        'ecn.ect',
        "Ecn.Ect0 unless the controller is scalable and feedback is 'ccfb'",
        ecn.ect,
      );
    }
    this.#wantsL4s = mayUseL4s && ecn.send && !ecn.nonce && ecn.ect !== Ecn.Ect0;
    controller?.useL4s?.(this.#wantsL4s);
    this.#rate =
      controller &&
      new RateLoop(controller, settings.maxQueueMs, outlet, (packet, waitedMs, now) =>
        this.#transmit(packet.stream, packet.data, packet.needsSequence, waitedMs, now),
      );
    if (controller || (ecn.send && feedback === 'ccfb')) this.#history = new SendHistory();

    const ect = () => (controller ? (this.#isL4s ? Ecn.Ect1 : Ecn.Ect0) : (ecn.ect ?? Ecn.Ect0));
    if (breakers) {
      const countCeAsLoss = breakers.countCeAsLoss ?? (ect() === Ecn.Ect1 ? false : undefined);
      this.breaker = new CircuitBreaker({ ...breakers, countCeAsLoss, reportIntervalMs });
    }
    if (ecn.send) {
      this.ecn = new EcnSender({
        method: ecn.method,
        ect,
        nonce: ecn.nonce,
        multicast,
        expectsCcfb: feedback === 'ccfb',
        random,
        participants: () => members.cnames,
        onChange: (status) => outlet.emit('ecn', { ...status }),
      });
      if (ecn.method === 'ice') {
        const send = (request: Uint8Array, mark: Ecn) => outlet.transmit(request, mark, 'other');
        this.ice = new IceStart(this.ecn, { credentials: ecn.ice, ect, random, send });
      }
    }
  }

  get nextDeadline(): number {
    const pacing = this.#rate?.pacer.nextDeadline ?? Infinity;
    const ecn = Math.min(this.ecn?.status.retryAt ?? Infinity, this.ice?.nextDeadline ?? Infinity);
    return Math.min(pacing, this.breaker?.nextDeadline ?? Infinity, ecn);
  }

  addStream(options: StreamOptions): LocalStream {
    const { ssrc: own, random } = this.#settings;
    const ssrc = options.ssrc ?? (this.streams.has(own) ? randomUint32(random) : own);
    const stream = new LocalStream(ssrc, options, random);
    if (this.streams.has(ssrc))
      throw invalidArgument('ssrc', 'one that no other stream of the session has', ssrc);
    if (this.streams.size >= MAX_STREAMS) {
      throw codedError('ERR_TOO_MANY_STREAMS', `A session sends ${MAX_STREAMS} streams at most; close one`);
    }
    this.breaker?.addStream(ssrc, options);
    this.streams.set(ssrc, stream);
    this.#rate?.add(stream);
    return stream;
  }

  removeStream(stream: LocalStream): void {
    stream.isClosed = true;
    this.streams.delete(stream.ssrc);
    this.#rate?.remove(stream);
    this.breaker?.removeStream(stream.ssrc);
    this.#history?.removeStream(stream.ssrc);
    this.ecn?.forget(stream.ssrc);
  }

  limit(stream: LocalStream, maxBitsPerSecond: number): void {
    stream.maxBitsPerSecond = maxBitsPerSecond;
    if (this.#rate) this.#rate.share();
    else setTarget(stream, maxBitsPerSecond, this.#outlet);
  }

  /** Takes over `data`, a well-formed RTP packet. */
  send(stream: LocalStream, data: Buffer, timestamp: number, needsSequence: boolean, now: number): void {
    const { ssrc } = stream;
    if (this.#rate)
      this.#rate.enqueue({ ssrc, timestamp, bytes: data.length, stream, data, needsSequence }, now);
    else this.#transmit(stream, data, needsSequence, 0, now);
  }

  advance(now: number): void {
    this.ecn?.advance(now);
    this.ice?.advance(now);
    if (this.breaker && now >= this.breaker.nextDeadline) this.#obey(this.breaker.poll(now));
    this.#rate?.advance(now);
  }

  sentRtcp(packets: readonly RtcpPacket[], now: number): void {
    this.#roundTrips.sent(packets, now);
    this.breaker?.recordRtcp(packets, now);
  }

  receivedRtcp(packets: readonly RtcpPacket[], now: number): void {
    if (this.bytes === 0) return;
    for (const packet of packets) if (packet.type === 'ccfb') this.#onCcfb(packet, now);
    const reports = streamReports(packets);
    for (const report of reports) this.#onReport(report, now);
    if (this.ecn) this.#judgeEcn(this.ecn, packets, reports, now);
    if (this.#isCeForged) for (const report of reports) report.ecn = undefined;
    if (this.breaker) this.#obey(this.breaker.judge(packets, reports, now));
  }

  get #isL4s(): boolean {
    return this.#wantsL4s && this.#reportsWithoutCcfb < REPORTS_TO_LEAVE_L4S;
  }

  /** We no longer mark, so no queue can have set the CE that still arrives. Congestion shows as loss. */
  get #isCeForged(): boolean {
    return this.ecn?.status.reason === 'all-ce' && this.ecn.status.state !== 'probing';
  }

  #transmit(stream: LocalStream, data: Buffer, needsSequence: boolean, waitedMs: number, now: number): void {
    if (needsSequence) setSequence(data, stream.nextSequence);
    const header = this.#header;
    header.readFixed(data, 0, data.length);
    header.findPayload(data, 0);
    const datagram = this.#settings.srtp?.protectRtp(data) ?? data;
    header.packetBytes = datagram.length;
    stream.nextSequence = (header.sequence + 1) & 0xffff;

    const { ecn } = this;
    if (this.#reportsWithoutCcfb === 0 && this.#history?.isFeedbackOverdue(now)) ecn?.suspect(ecn.solePeer);
    const mark = ecn?.mark(stream.ssrc, header.sequence, now) ?? Ecn.NotEct;
    stream.record(header, mark, waitedMs, now);
    this.#history?.record(header, now);
    this.breaker?.recordRtp(header, now);
    const isFirst = this.bytes === 0;
    this.bytes += datagram.length + UDP_IP_BYTES;
    if (isFirst) this.#onFirstPacket(now);
    this.#outlet.transmit(datagram, mark, 'rtp');
    this.ice?.sentMedia(this.rttMs, now);
  }

  #judgeEcn(ecn: EcnSender, packets: readonly RtcpPacket[], all: readonly StreamReport[], now: number): void {
    const [lead] = packets;
    const reports = all.filter(({ ssrc }) => this.streams.has(ssrc));
    // A report that leaves us out says that nothing came. Feedback to another sender says nothing.
    const reporter =
      reports[0]?.reporter ?? (lead.type === 'sr' || lead.type === 'rr' ? lead.ssrc : undefined);
    if (reporter === undefined) return;
    // A translator may put the reports of several receivers in one datagram (RFC 3550 §6.1).
    const byParticipant = new Map([[this.#participantOf(reporter), [] as StreamReport[]]]);
    for (const report of reports) {
      const participant = this.#participantOf(report.reporter);
      byParticipant.set(participant, [...(byParticipant.get(participant) ?? []), report]);
    }
    const { nonce, nonceBlockType } = this.#settings.ecn;
    const isRegular = nonce && packets.some(({ type }) => type === 'xr');
    for (const [participant, own] of byParticipant) {
      if (participant === undefined) continue;
      ecn.onReports(participant, own, this.rttMs, now);
      for (const report of isRegular ? own : [])
        ecn.onNonce(participant, report, findNonceBlock(packets, nonceBlockType, report), now);
    }
  }

  #onCcfb(packet: CongestionFeedback, now: number): void {
    const feedback = this.#settings.multicast ? undefined : this.#history?.receivedFeedback(packet, now);
    if (!feedback) return;
    this.#lastCcfbAt = now;
    this.#countReportsWithoutCcfb(0);
    this.rttMs = feedback.rttMs ?? this.rttMs;
    this.ecn?.onResults(this.#participantOf(packet.ssrc) ?? this.ecn.solePeer, feedback.results, now);
    this.#control(feedback, now);
  }

  #onReport(report: StreamReport, now: number): void {
    const stream = this.streams.get(report.ssrc);
    if (!stream?.packets) return;
    const rttMs = report.block && this.#roundTrips.sampleMs(report.block, now);
    this.rttMs = rttMs ?? this.rttMs;
    stream.onReport(report, rttMs);

    if (now - this.#lastCcfbAt < CCFB_LIVE_MS) return;
    const feedback = this.#history?.receivedReport(report, rttMs, now);
    if (!feedback) return;
    // A peer that never sent any gets no grace.
    this.#countReportsWithoutCcfb(this.#lastCcfbAt < 0 ? REPORTS_TO_LEAVE_L4S : this.#reportsWithoutCcfb + 1);
    this.#control(feedback, now);
  }

  #control(feedback: Feedback, now: number): void {
    if (this.#isCeForged) for (const result of feedback.results) result.ecn = undefined;
    this.#rate?.onFeedback(feedback, now);
  }

  #countReportsWithoutCcfb(reports: number): void {
    const wasL4s = this.#isL4s;
    this.#reportsWithoutCcfb = reports;
    if (this.#isL4s !== wasL4s) this.#rate?.controller.useL4s?.(this.#isL4s);
  }

  /** Undefined for an SSRC that could belong to any of several receivers. */
  #participantOf(ssrc: number): string | undefined {
    const isAlone = !this.#settings.multicast && this.#members.cnames.length <= 1;
    return this.#members.get(ssrc)?.cname ?? (isAlone ? this.ecn?.solePeer : undefined);
  }

  #obey(verdicts: readonly BreakerVerdict[]): void {
    for (const verdict of verdicts) {
      const streams = verdict.ssrcs.flatMap((ssrc) => this.streams.get(ssrc) ?? []);
      for (const stream of streams) {
        if (verdict.action === 'reduce') {
          this.limit(stream, Math.min(stream.maxBitsPerSecond, verdict.maxBitsPerSecond / streams.length));
        } else if (verdict.action === 'stop') {
          stream.stoppedBy = verdict.breaker;
          stream.targetBitsPerSecond = 0;
          this.#rate?.remove(stream);
          this.#outlet.emitOnStream(stream.ssrc, 'stop', verdict);
        }
      }
      this.#outlet.emit('breaker', verdict);
    }
  }
}
