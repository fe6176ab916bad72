import type { RestartGuard } from '../breaker/restart-guard.js';
import { answerEcnCheck } from '../ecn/ice-check.js';
import type { EcnStatus } from '../ecn/status.js';
import { SessionFeedback } from '../feedback/feedback.js';
import { Ecn } from '../marks.js';
import { Path } from '../path/path.js';
import type { ReceivedPacket } from '../stream/received-packet.js';
import type { RxStream } from '../stream/rx-stream.js';
import type { Outgoing, TxStream } from '../stream/tx-stream.js';
import { takeAvpccHeader } from '../wire/avpcc.js';
import { shortNtp } from '../wire/ntp.js';
import { Packet } from '../wire/packet.js';
import { type IncomingRtcp, readIncomingRtcp } from '../wire/rtcp/incoming.js';
import { RTP_HEADER_BYTES, uint32At } from '../wire/rtp.js';
import { Agreement } from './agreement.js';
import type { Context } from './context.js';
import { Deadline, Deadlines } from './deadlines.js';
import { type ArrivalInfo, EventQueue } from './events.js';
import { KeyframeAsker } from './keyframe-asker.js';
import { MAX_MEMBERS, Members } from './members.js';
import type { SessionSettings, SessionUpdate } from './options.js';
import { PeerRequests } from './peer-requests.js';
import { Receiver } from './receiver.js';
import { MIN_INTERVAL_MS } from './report-timer.js';
import { Reporter } from './reporter.js';
import { Sender } from './sender.js';
import { inboundStats, outboundStats, type SessionStats } from './statistics.js';
import { timeoutCause } from './timeout-cause.js';
import type { Transport } from './transport.js';

/** Ten report intervals (RFC 3550 §8.2). */
const COLLISION_QUIET_MS = 50_000;
/** A timer this late shows a freeze of our own, after which the members get time to be heard again. */
const FREEZE_MS = 1000;
const THAW_MS = 2 * MIN_INTERVAL_MS;

/** Entries outlast a few lost reports. A group's reports can be minutes apart, and a nonce reaches back over three. */
function newPath({ multicast, ecn, reportIntervalMs }: SessionSettings): Path {
  // The longest gap that T_rr_interval allows (RFC 4585 §3.5.3), and time for the report to come.
  const reportGapMs = 1.5 * reportIntervalMs + 1000;
  if (multicast)
    return new Path({ marginMs: Infinity, keepMs: Infinity, maxReceivers: MAX_MEMBERS, reportGapMs });
  return new Path({ marginMs: ecn.nonce ? Infinity : 1000, keepMs: 30_000, reportGapMs });
}

/** A session's protocol. It takes datagrams and the time, and gives datagrams, events and deadlines. */
export class SessionCore {
  // What every packet touches comes first, to share the processor's cache lines.
  readonly sender: Sender;
  readonly receiver: Receiver;
  /** Its packets must be decrypted, or have a profile's header taken off, or may be our own in a group. */
  readonly #needsScreening: boolean;
  #hasSent = false;

  readonly context: Context;
  readonly reporter: Reporter;
  readonly #requests: PeerRequests;
  #keyframes: KeyframeAsker | undefined;
  /** For each SSRC that a collision gave us, when it was last in conflict. */
  #conflictAt: Map<number, number> | undefined;
  #lastRtcpAt = -Infinity;
  #lastForgedAt = -Infinity;
  #checkedMembersAt = 0;
  #thawedAt = -Infinity;
  readonly #counts = {
    rtcp: 0,
    ccfb: 0,
    transportCc: 0,
    malformed: 0,
    unauthenticated: 0,
    refused: 0,
    sendErrors: 0,
  };

  constructor(settings: SessionSettings, transport: Transport, restartGuard: RestartGuard, now: number) {
    const { epochMs, multicast, controller } = settings;
    const agreement = new Agreement(settings);
    const events = new EventQueue();
    const context: Context = {
      settings,
      agreement,
      transport,
      events,
      deadlines: new Deadlines(),
      members: new Members(events, transport, multicast),
      path: newPath(settings),
      feedback: new SessionFeedback(agreement, {
        epochMs,
        reportsMarks: settings.ecn.receive,
        multicast,
        controller,
      }),
    };
    this.context = context;
    this.#needsScreening = settings.srtp !== undefined || settings.profile === 'avpcc' || multicast;
    this.receiver = new Receiver(context);
    this.sender = new Sender(context, restartGuard, (at) =>
      timeoutCause(
        { rtpAt: this.receiver.lastRtpAt, rtcpAt: this.#lastRtcpAt, forgedAt: this.#lastForgedAt },
        transport,
        at,
      ),
    );
    this.#requests = new PeerRequests(context, this.sender);
    this.reporter = new Reporter(context, this.sender.streams, this.receiver, now);
  }

  get ecnStatus(): EcnStatus {
    const reason = this.context.settings.ecnOffReason ?? null;
    return { ...(this.sender.ecn?.marker.status ?? { state: 'off', reason, retryAt: null }) };
  }

  // RTP.

  send(stream: TxStream, outgoing: Outgoing, now: number): boolean {
    const isTaken = this.sender.send(stream, outgoing, now);
    if (!this.#hasSent) this.reviewDeadlines(now);
    return isTaken;
  }

  /** False if the packet was malformed, forged or refused. Otherwise true, or what `Receiver` gives for the listener. */
  receiveRtp(
    bytes: Buffer,
    offset: number,
    length: number,
    ecn: Ecn | undefined,
    at: number,
    isWanted: boolean,
  ): ReceivedPacket | boolean {
    let plain: Uint8Array | undefined = bytes;
    let avpcc: ReturnType<typeof takeAvpccHeader>;
    if (this.#needsScreening && length >= RTP_HEADER_BYTES) {
      const { multicast, profile } = this.context.settings;
      // A group's socket hears its own packets. There only a CNAME shows a collision.
      if (multicast && this.sender.streams.isOwn(uint32At(bytes, offset + 8))) return false;
      plain = this.#unprotect('unprotectRtp', bytes.subarray(offset, offset + length), at);
      if (!plain) return false;
      if (profile === 'avpcc') avpcc = takeAvpccHeader(plain);
      if (profile === 'avpcc' && !avpcc) return this.reject('rtp-truncated', 0);
      plain = avpcc?.packet ?? plain;
    }
    const packet =
      plain === bytes ? Packet.parse(bytes, offset, length, at) : Packet.parse(plain, 0, plain.length, at);
    if (typeof packet === 'string') return this.reject(packet, 0);
    const { receiver } = this;
    const stream = receiver.latest?.key === (packet.ssrc | 0) ? receiver.latest : this.#findStream(packet);
    return stream ? receiver.receive(stream, packet, ecn, avpcc, isWanted) : this.#refuse();
  }

  // RTCP, and what else arrives.

  /** False if nothing in the datagram could be used. Only with `isWanted` do its packets become an event. */
  receiveRtcp(bytes: Buffer, offset: number, length: number, at: number, isWanted: boolean): boolean {
    const { settings, path, members, events } = this.context;
    const plain = settings.srtp
      ? this.#unprotect('unprotectRtcp', bytes.subarray(offset, offset + length), at)
      : bytes;
    if (!plain) return false;
    const rtcp = settings.srtp
      ? readIncomingRtcp(plain, 0, plain.length, isWanted)
      : readIncomingRtcp(bytes, offset, length, isWanted);
    for (const { code, offset } of rtcp.faults) this.reject(code, offset);
    if (rtcp.isEmpty) return false;
    this.#giveWayToRtcp(rtcp, at);
    if (rtcp.sender !== undefined && this.sender.streams.isOwn(rtcp.sender))
      return !settings.multicast && this.#refuse();

    this.#counts.rtcp++;
    this.#lastRtcpAt = at;
    this.reporter.timer.countDatagram(length);
    this.#hearMembers(rtcp, at);
    for (const { type } of rtcp.messages) {
      if (type === 'ccfb') this.#counts.ccfb++;
      else if (type === 'transport-cc') this.#counts.transportCc++;
    }
    if (at - this.context.deadlines.first > FREEZE_MS) path.roundTrips.forget();
    if (path.packets > 0) {
      this.sender.hear(rtcp, at);
      if (rtcp.hasRequests) this.#requests.read(rtcp.messages, at);
    }
    for (const ssrc of rtcp.leavers) if (members.remove(ssrc, 'left')) this.receiver.depart(ssrc);
    if (rtcp.leavers.length > 0) this.#afterLeaving(rtcp.leavers, at);
    if (isWanted) events.push('rtcp', rtcp.objects);
    return true;
  }

  /** True if it was an ECN check or the answer to ours. Any other STUN is the application's. */
  receiveStun(datagram: Buffer, { ecn, address, port }: ArrivalInfo, at: number): boolean {
    const { method, receive, ice } = this.context.settings.ecn;
    if (method !== 'ice') return false;
    if (this.sender.ice?.receive(datagram, at)) return true;
    const response = answerEcnCheck(datagram, {
      ecn: receive ? ecn : undefined,
      address,
      port,
      password: ice?.localPassword,
    });
    if (response) this.context.transport.send(response, Ecn.NotEct, 'other');
    return response !== undefined;
  }

  reject(code: string, offset: number): false {
    this.#counts.malformed++;
    this.context.events.push('malformed', { code, offset });
    return false;
  }

  sendFailed(error: Error): void {
    this.#counts.sendErrors++;
    this.context.events.push('send-error', error);
  }

  #refuse(): false {
    this.#counts.refused++;
    return false;
  }

  #unprotect(hook: 'unprotectRtp' | 'unprotectRtcp', datagram: Buffer, at: number): Uint8Array | undefined {
    const { srtp } = this.context.settings;
    try {
      const plain = srtp ? srtp[hook](datagram) : datagram;
      if (plain) return plain;
    } catch {
      // SRTP libraries throw on a forged packet, and that is network input like any other.
    }
    this.#counts.unauthenticated++;
    this.#lastForgedAt = at;
    return undefined;
  }

  // Members and collisions.

  /** Only a CNAME or two RTP packets make a member; other packets keep one alive. */
  #hearMembers({ cnames, packets }: IncomingRtcp, now: number): void {
    const { members } = this.context;
    for (const [ssrc, cname] of cnames) {
      if (this.sender.streams.isOwn(ssrc)) continue;
      if (members.hear(ssrc, now, cname)) this.receiver.vouchFor(ssrc, now);
      else this.#refuse();
    }
    for (const packet of packets) {
      const member =
        'ssrc' in packet && packet.ssrc !== undefined ? members.heardReport(packet.ssrc, now) : undefined;
      if (member && packet.type === 'sr') member.lastSr = { stamp: shortNtp(packet), at: now };
    }
    this.#tellParticipants(now);
  }

  #afterLeaving(ssrcs: readonly number[], now: number): void {
    for (const ssrc of ssrcs) this.context.path.forgetReceiver(ssrc);
    this.#tellParticipants(now);
    this.reporter.timer.membersLeft(now);
  }

  #tellParticipants(now: number): void {
    const participants = this.context.members.takeChangedCnames();
    if (participants) this.sender.ecn?.setParticipants(participants, now);
  }

  #timeOutMembers(now: number): void {
    const { members, transport } = this.context;
    const { Td, memberTimeoutMs } = this.reporter.reviewTimeouts(now);
    this.#checkedMembersAt = now;
    if (this.sender.breakers) this.sender.breakers.rtcpTimeout.Td = Td;
    if (now - this.#thawedAt < THAW_MS) return;
    const cutoff = now - memberTimeoutMs - (transport.ownLoad?.deafMsSince(now - memberTimeoutMs, now) ?? 0);
    const gone = members.all
      .filter(
        ({ ssrc, lastHeardAt }) =>
          Math.max(lastHeardAt, this.receiver.streams.active.get(ssrc)?.lastRtpAt ?? -Infinity) < cutoff,
      )
      .map(({ ssrc }) => ssrc);
    for (const ssrc of gone) if (members.remove(ssrc, 'timed-out')) this.receiver.depart(ssrc);
    this.#afterLeaving(gone, now);
  }

  /** Undefined for a stream that is one too many, and for a packet of our own that a loop has brought back. */
  #findStream(packet: Packet): RxStream | undefined {
    const { streams } = this.sender;
    const isOurs =
      streams.isOwn(packet.ssrc) &&
      (streams.inUse.forPacket(packet)?.numbering.isCopy(packet) || !this.#giveWay(packet.ssrc, packet.at));
    return isOurs ? undefined : this.receiver.find(packet);
  }

  /** A mixer may name our SSRC with our own CNAME, and a peer that says BYE has given way itself. */
  #giveWayToRtcp({ sender, cnames, leavers }: IncomingRtcp, now: number): void {
    const { cname, multicast } = this.context.settings;
    const { streams } = this.sender;
    let claimed: Set<number> | undefined;
    const isUnnamed =
      sender !== undefined &&
      !multicast &&
      streams.isOwn(sender) &&
      !cnames.some(([ssrc]) => ssrc === sender);
    if (isUnnamed) claimed = new Set([sender]);
    for (const [ssrc, name] of cnames)
      if (name !== cname && streams.isOwn(ssrc)) claimed = (claimed ?? new Set<number>()).add(ssrc);
    for (const ssrc of claimed ?? []) if (!leavers.includes(ssrc)) this.#giveWay(ssrc, now);
  }

  /** False if we keep the SSRC: a conflict that follows us to a new one is a loop, and would flood the path with BYEs. */
  #giveWay(oldSsrc: number, now: number): boolean {
    const { streams } = this.sender;
    this.#conflictAt ??= new Map();
    const isLoop = now - (this.#conflictAt.get(oldSsrc) ?? -Infinity) < COLLISION_QUIET_MS;
    if (!isLoop) this.reporter.sayGoodbye(now, oldSsrc);
    const newSsrc = isLoop ? oldSsrc : this.sender.rename(oldSsrc);
    this.#conflictAt.set(newSsrc, now);
    if (isLoop) return false;
    for (const ssrc of this.#conflictAt.keys()) if (!streams.isOwn(ssrc)) this.#conflictAt.delete(ssrc);
    this.context.events.push('collision', { oldSsrc, newSsrc });
    return true;
  }

  // Time.

  /** Does what is due. */
  advance(now: number): void {
    const { deadlines, transport } = this.context;
    const { sender, reporter } = this;
    const isOverloaded = transport.ownLoad?.isOverloaded(now) === true;
    sender.advance(now, () => this.receiver.lastRtpAt);
    if (now >= deadlines.at(Deadline.Feedback)) reporter.sendTimelyFeedback(isOverloaded, now);
    if (now >= deadlines.at(Deadline.Report)) this.#report(isOverloaded, now);
    if (now >= deadlines.at(Deadline.Repair))
      this.receiver.repairer?.advance(sender.streams.reportSsrc, now, (nack) =>
        reporter.mayReport(now) ? reporter.sendFeedback([nack], now) : 0,
      );
  }

  /** After any step but that of an RTP packet, which sets what it moves. */
  reviewDeadlines(now: number): void {
    const { deadlines, path, feedback } = this.context;
    if (!this.#hasSent && path.packets > 0) {
      this.#hasSent = true;
      this.reporter.timer.startedSending(now);
    }
    // A stream that we have added may have taken the peer's SSRC, whose next packet must then show the collision.
    const { latest } = this.receiver;
    if (latest && this.sender.streams.isOwn(latest.ssrc)) this.receiver.latest = undefined;
    this.sender.reviewDeadlines();
    deadlines.set(Deadline.Report, this.reporter.timer.deadline);
    deadlines.set(Deadline.Feedback, feedback.writer?.schedule.dueAt ?? Infinity);
  }

  #report(isOverloaded: boolean, now: number): void {
    const { reporter } = this;
    if (now - reporter.timer.deadline > FREEZE_MS) this.#thawedAt = now;
    const due = reporter.timer.poll(now, isOverloaded);
    // Without RTCP bandwidth no report is ever due, and members must still time out.
    if (due === 'regular' || now - this.#checkedMembersAt >= MIN_INTERVAL_MS) this.#timeOutMembers(now);
    if (due) reporter.sendReport(due, now);
    if (due === 'regular') this.sender.ecn?.onRegularReport(now);
    this.#requests.expire(now);
  }

  // The application's and signalling's say.

  update(update: SessionUpdate, now: number): void {
    const { agreement, feedback, path } = this.context;
    const { direction, kind } = agreement;
    agreement.update(update);
    feedback.agree(this.receiver.streams.active.values(), path.packets);
    this.receiver.agree();
    this.sender.agree();
    if (agreement.direction !== direction) this.sender.redirect(now);
    // Transport-cc tells of no marks, so the controller would not answer them.
    const { ecn } = update;
    if (agreement.kind === 'transport-cc' && kind !== agreement.kind) this.sender.ecn?.allow(false);
    else if (ecn !== undefined && agreement.kind !== 'transport-cc')
      this.sender.ecn?.allow(ecn !== false && ecn.send !== false);
  }

  closeStream(stream: TxStream, now: number): void {
    if (stream.state === 'closed') return;
    // Our reports go on under the session's own SSRC, so that one says no BYE yet.
    if (stream.ssrc !== this.sender.streams.reportSsrc) this.reporter.sayGoodbye(now, stream.ssrc);
    if (stream.rtx) this.reporter.sayGoodbye(now, stream.rtx.ssrc);
    this.sender.closeStream(stream);
  }

  /** False if it is too soon after the last request, or RTCP has no bandwidth. */
  requestKeyframe(ssrc: number, now: number): boolean {
    const { settings, transport, path } = this.context;
    if (!this.reporter.mayReport(now) || transport.hasPeer === false) return false;
    this.#keyframes ??= new KeyframeAsker(settings.keyframeRequest);
    const request = this.#keyframes.request(this.sender.streams.reportSsrc, ssrc, path.rttMs, now);
    if (request) this.reporter.sendFeedback([request], now);
    return request !== undefined;
  }

  stats(now: number): SessionStats {
    const { settings, members, agreement, feedback } = this.context;
    const { reporter } = this;
    const { rtcp, ccfb, transportCc, ...faults } = this.#counts;
    const hasRepair = agreement.repair !== undefined;
    return {
      timestamp: settings.epochMs + now,
      members: members.size,
      ecn: this.ecnStatus,
      breakers: this.sender.breakers?.levels(now) ?? null,
      outbound: this.sender.streams.shown.map((stream) => outboundStats(stream, hasRepair)),
      inbound: this.receiver.streams.shown.map((stream) =>
        inboundStats(stream, hasRepair, settings.latencyMs !== undefined),
      ),
      transport: {
        rtcpDatagramsSent: reporter.datagramsSent,
        rtcpDatagramsReceived: rtcp,
        ccfbMessagesSent: reporter.ccfbSent,
        ccfbMessagesReceived: ccfb,
        ...faults,
        ...(feedback.hasHadTransportCc && {
          transportCcMessagesSent: reporter.transportCcSent,
          transportCcMessagesReceived: transportCc,
        }),
      },
    };
  }
}
