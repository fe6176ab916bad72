import { answerEcnCheck } from '../ecn/ice-check.js';
import type { EcnStatus } from '../ecn/status.js';
import type { HeardPacket } from '../ledger/reports/heard-rtcp.js';
import { Ecn } from '../marks.js';
import { shortNtp } from '../wire/ntp.js';
import type { RtpHeader } from '../wire/rtp.js';
import { Collisions } from './collisions.js';
import type { ArrivalInfo, Outlet } from './events.js';
import { chooseFeedback } from './feedback/index.js';
import type { FeedbackKind } from './feedback/kind.js';
import { type MemberChange, Members } from './members.js';
import type { SessionSettings, SessionUpdate } from './options.js';
import { Inbound } from './receiving/inbound.js';
import { KeyframeAsker } from './receiving/keyframe-asker.js';
import { ReceiveRun } from './receiving/receive-run.js';
import { ReceivedPacket } from './receiving/received-packet.js';
import { Recovery } from './receiving/recovery.js';
import { checkRepair } from './repair-options.js';
import { IncomingRtcp } from './reports/incoming-rtcp.js';
import { ReportReader } from './reports/report-reader.js';
import { Reporter } from './reports/reporter.js';
import { scratchHeader } from './scratch-header.js';
import { chooseController } from './sending/choose-controller.js';
import { Outbound } from './sending/outbound.js';
import { PeerRequests } from './sending/peer-requests.js';
import type { SendRun } from './sending/send-run.js';
import { SignsOfLife } from './signs-of-life.js';
import type { SessionStats, TransportStats } from './statistics.js';

/** A session's protocol. It takes datagrams and the time, and gives datagrams, events and its next deadline. */
export class SessionEngine {
  // What a packet of a run needs comes first, to share a cache line.
  readonly sendRun: SendRun;
  readonly #receiveRun: ReceiveRun;
  readonly #header: RtpHeader;

  readonly settings: SessionSettings;
  readonly members: Members;
  readonly inbound: Inbound;
  readonly outbound: Outbound;
  readonly feedback: FeedbackKind;
  readonly reporter: Reporter;
  readonly counts: TransportStats = {
    rtcpDatagramsSent: 0,
    rtcpDatagramsReceived: 0,
    ccfbMessagesSent: 0,
    ccfbMessagesReceived: 0,
    malformed: 0,
    unauthenticated: 0,
    refused: 0,
    sendErrors: 0,
  };

  readonly #outlet: Outlet;
  readonly #reader: ReportReader;
  readonly #signs: SignsOfLife;
  readonly #requests: PeerRequests;
  /** Made at the first conflict. */
  #collisions: Collisions | undefined;
  #keyframes: KeyframeAsker | undefined;
  /** Only with repair or a latency budget. */
  #recovery: Recovery | undefined;

  constructor(settings: SessionSettings, outlet: Outlet, now: number) {
    this.settings = settings;
    this.#outlet = outlet;
    this.#header = scratchHeader(settings);
    this.members = new Members(
      (ssrc, change) => this.#onMember(ssrc, change),
      (at) => this.outbound.ecn?.onParticipantsChanged(at),
    );
    const controller = chooseController(settings);
    const feedback = chooseFeedback({
      settings,
      controller,
      counts: this.counts,
      requestTurn: (at) => {
        this.reporter.timer.requestFeedback(at);
        outlet.wakeBy(this.reporter.timer.deadline);
      },
      send: (packets, at) => (this.reporter.mayReport(at) ? this.reporter.sendFeedback(packets, at) : 0),
      sendReport: (source, extension, at) =>
        this.reporter.mayReport(at) ? this.reporter.sendExtended(source, extension, at) : 0,
    });
    this.feedback = feedback;
    this.inbound = new Inbound(settings, this.members, feedback, outlet);
    this.#signs = new SignsOfLife(this.inbound, outlet);
    const parts = { settings, members: this.members, controller, feedback, signs: this.#signs };
    this.outbound = new Outbound(parts, outlet, (at) => {
      this.#receiveRun.pause();
      this.reporter.timer.startedSending(at);
      outlet.wakeBy(this.reporter.timer.deadline);
    });
    this.sendRun = this.outbound.transmitter.run;
    this.#receiveRun = new ReceiveRun(this.inbound, feedback, this.outbound.streams);
    this.#requests = new PeerRequests(this.outbound, this.members, outlet);
    this.#reader = new ReportReader(settings, feedback, this.outbound, this.#requests);
    if (settings.repair || settings.latencyMs !== undefined)
      this.#recovery = new Recovery(settings, this.inbound, outlet);
    this.reporter = new Reporter(this, outlet, now);
  }

  get nextDeadline(): number {
    const repairAt = this.#recovery?.nextDeadline ?? Infinity;
    return Math.min(
      this.outbound.nextDeadline,
      this.feedback.nextDeadline,
      this.reporter.timer.deadline,
      repairAt,
    );
  }

  get ecnStatus(): EcnStatus {
    return (
      this.outbound.ecn?.marker.status ?? {
        state: 'off',
        reason: this.settings.ecnOffReason ?? null,
        retryAt: null,
      }
    );
  }

  /** Brings the accounts up to date. It must come before any step but that of an RTP packet. */
  pauseRuns(): void {
    this.#receiveRun.pause();
    this.sendRun.pause();
  }

  resumeRuns(): void {
    if (this.#mayDeferArrivals()) this.#receiveRun.resume();
    this.sendRun.resume();
  }

  update({ direction, ecn, clockRates, repair, transportCc, rtcpBitsPerSecond }: SessionUpdate): void {
    const { settings } = this;
    Object.assign(settings.clockRates, clockRates);
    if (transportCc) settings.transportCc.payloadTypes = transportCc.payloadTypes;
    if (repair !== undefined && settings.profile === 'avpf' && !settings.multicast)
      settings.repair = checkRepair(repair);
    if (settings.repair) this.#recovery ??= new Recovery(settings, this.inbound, this.#outlet);
    // An exchange that names no bandwidth lifts an earlier one's ban on RTCP.
    if (rtcpBitsPerSecond || (direction && settings.rtcpBitsPerSecond?.receivers === 0))
      settings.rtcpBitsPerSecond = rtcpBitsPerSecond && { ...rtcpBitsPerSecond };
    if (direction) this.outbound.direct(direction);
    if (ecn !== undefined) this.outbound.allowEcn(ecn !== false && ecn.send !== false);
  }

  advance(now: number): void {
    this.outbound.advance(now);
    this.reporter.advance(now);
    this.#requests.advance(now);
    if (!this.#recovery || now < this.#recovery.nextDeadline) return;
    for (const nack of this.#recovery.takeDue(this.outbound.rttMs, now))
      if (this.reporter.mayReport(now)) this.reporter.sendFeedback([nack], now);
  }

  /** False if it is too soon after the last request, or RTCP has no bandwidth. */
  requestKeyframe(ssrc: number, now: number): boolean {
    if (!this.reporter.mayReport(now) || this.#outlet.audience === undefined) return false;
    this.#keyframes ??= new KeyframeAsker();
    const request = this.#keyframes.request(this.settings, ssrc, this.outbound.rttMs, now);
    if (request) this.reporter.sendFeedback([request], now);
    return request !== undefined;
  }

  /** Hands over the packets that wait for a missing one. */
  flush(): void {
    this.#recovery?.flush();
  }

  /** False if the packet was malformed, forged or refused. Otherwise true, or with `isWanted` a copy of it. */
  receiveRtp(
    bytes: Buffer,
    offset: number,
    length: number,
    ecn: Ecn | undefined,
    at: number,
    isWanted: boolean,
  ): ReceivedPacket | boolean {
    const header = this.#header;
    const fixedFault = header.readFixed(bytes, offset, length);
    if (fixedFault) return this.reject(fixedFault, 0);
    header.at = at;
    if (!header.findPayload(bytes, offset) && this.#receiveRun.takes(header, ecn))
      return !isWanted || new ReceivedPacket(header, bytes, offset, ecn);

    this.#receiveRun.pause();
    // A group's socket hears its own packets. There only a CNAME shows a collision.
    const isOwn = this.#isOwn(header.ssrc);
    if (isOwn && this.settings.multicast) return false;

    let plain: Uint8Array | undefined = bytes;
    let start = offset;
    if (this.settings.srtp) {
      plain = this.#unprotect('unprotectRtp', bytes.subarray(offset, offset + length), at);
      if (!plain) return false;
      start = 0;
      header.packetBytes = plain.length;
    }
    if (this.feedback.unwrap) {
      plain = this.feedback.unwrap(plain.subarray(start, start + header.packetBytes));
      if (!plain) return this.reject('rtp-truncated', 0);
      start = 0;
      header.readFixed(plain, 0, plain.length);
    }
    const fault = header.findPayload(plain, start);
    if (fault) return this.reject(fault, 0);
    if (isOwn && !this.#giveWayToRtp(plain.subarray(start), header)) return this.#refuse(true);
    if (!this.inbound.receive(header, ecn)) return this.#refuse(true);
    if (this.#mayDeferArrivals()) this.#receiveRun.follow(header, ecn);
    if (this.feedback.receive || this.#recovery) {
      const packet = Buffer.from(plain.buffer, plain.byteOffset + start, header.packetBytes);
      this.feedback.receive?.(packet, header);
      this.#outlet.wakeBy(this.feedback.nextDeadline);
      this.#recovery?.receive(packet, header, ecn);
    }
    return isWanted && !this.#recovery ? new ReceivedPacket(header, plain, start, ecn) : true;
  }

  /** False if nothing in the datagram could be used. Only with `isWanted` do its packets become an event. */
  receiveRtcp(bytes: Buffer, offset: number, length: number, at: number, isWanted: boolean): boolean {
    const { srtp } = this.settings;
    const plain = srtp
      ? this.#unprotect('unprotectRtcp', bytes.subarray(offset, offset + length), at)
      : bytes;
    if (!plain) return false;
    const datagram = IncomingRtcp.read(plain, srtp ? 0 : offset, srtp ? plain.length : length);
    try {
      const packets = isWanted ? datagram.toObjects() : undefined;
      const isAccepted = this.#takeRtcp(datagram, length, at);
      if (packets && isAccepted) this.#outlet.emit('rtcp', packets);
      return isAccepted;
    } finally {
      datagram.release();
    }
  }

  /** True if it was an ECN check or the answer to ours. Any other STUN is the application's. */
  receiveStun(datagram: Buffer, { ecn, address, port }: ArrivalInfo, at: number): boolean {
    const { method, receive, ice } = this.settings.ecn;
    if (method !== 'ice') return false;
    if (this.outbound.ice?.receive(datagram, at)) return true;
    const arrival = { ecn: receive ? ecn : undefined, address, port, password: ice?.localPassword };
    const response = answerEcnCheck(datagram, arrival);
    if (response) this.#outlet.transmit(response, Ecn.NotEct, 'other');
    return response !== undefined;
  }

  reject(code: string, offset: number): false {
    this.counts.malformed++;
    this.#outlet.emit('malformed', { code, offset });
    return false;
  }

  stats(now: number): SessionStats {
    return {
      timestamp: this.settings.epochMs + now,
      members: this.members.size,
      ecn: { ...this.ecnStatus },
      breakers: this.outbound.breakers?.levels(now) ?? null,
      outbound: this.outbound.streams.stats(),
      inbound: this.inbound.stats().map((stats) => {
        const retransmittedPacketsReceived = this.#recovery?.repairedOf(stats.ssrc);
        return retransmittedPacketsReceived === undefined
          ? stats
          : { ...stats, retransmittedPacketsReceived };
      }),
      transport: { ...this.counts },
    };
  }

  #takeRtcp(datagram: IncomingRtcp, length: number, at: number): boolean {
    const { packets, faults, cnames, sender } = datagram;
    for (const { code, offset } of faults) this.reject(code, offset);
    if (datagram.isEmpty) return false;
    if (sender !== undefined || cnames.size > 0) this.#giveWayToRtcp(datagram, at);
    if (sender !== undefined && this.#isOwn(sender)) return this.#refuse(!this.settings.multicast);

    this.counts.rtcpDatagramsReceived++;
    this.#signs.lastRtcpAt = at;
    this.reporter.timer.countDatagram(length);
    for (const [ssrc, cname] of cnames) this.#learnCname(ssrc, cname, at);
    for (const packet of packets) this.#hearFrom(packet, at);
    this.#reader.read(packets, at);
    for (const packet of packets) {
      if (packet.type !== 'bye') continue;
      for (const ssrc of packet.ssrcs) {
        this.members.remove(ssrc, 'left', at);
        this.outbound.ledger.forgetReporter(ssrc);
      }
      this.reporter.timer.membersLeft(at);
    }
    return true;
  }

  #mayDeferArrivals(): boolean {
    return !this.settings.srtp && !this.#recovery;
  }

  #isOwn(ssrc: number): boolean {
    return this.outbound.streams.isOwn(ssrc);
  }

  /** False for a packet of our own that a loop has brought back. */
  #giveWayToRtp(packet: Uint8Array, header: RtpHeader): boolean {
    this.sendRun.pause();
    const isLoop = this.outbound.ledger.streams.forPacket(header)?.numbering.isCopy(packet, header);
    return !isLoop && this.#giveWay(header.ssrc, header.at);
  }

  /** A mixer may name our SSRC with our own CNAME, and a peer that says BYE has given way itself. */
  #giveWayToRtcp({ packets, sender, cnames }: IncomingRtcp, now: number): void {
    const { cname, multicast } = this.settings;
    const isUnnamed = sender !== undefined && !multicast && !cnames.has(sender);
    for (const ssrc of isUnnamed ? [sender, ...cnames.keys()] : cnames.keys()) {
      if (!this.#isOwn(ssrc) || cnames.get(ssrc) === cname) continue;
      if (!packets.some((packet) => packet.type === 'bye' && packet.ssrcs.includes(ssrc)))
        this.#giveWay(ssrc, now);
    }
  }

  #giveWay(ssrc: number, now: number): boolean {
    this.#collisions ??= new Collisions(this.outbound, this.reporter, this.#outlet);
    return this.#collisions.resolve(ssrc, now);
  }

  #refuse(isCounted: boolean): false {
    if (isCounted) this.counts.refused++;
    return false;
  }

  #unprotect(hook: 'unprotectRtp' | 'unprotectRtcp', datagram: Buffer, at: number): Uint8Array | undefined {
    try {
      const plain = this.settings.srtp?.[hook](datagram);
      if (plain) return plain;
    } catch {
      // SRTP libraries throw on a forged packet, and that is network input like any other.
    }
    this.counts.unauthenticated++;
    this.#signs.lastForgedAt = at;
    return undefined;
  }

  #learnCname(ssrc: number, cname: string, now: number): void {
    if (this.#isOwn(ssrc)) return;
    const member = this.members.hear(ssrc, now);
    if (!member) {
      this.counts.refused++;
      return;
    }
    this.members.name(member, cname);
    this.inbound.vouchFor(ssrc, now);
  }

  /** Only a CNAME or a run of RTP packets makes a member; other packets keep one alive. */
  #hearFrom(packet: HeardPacket, now: number): void {
    if (packet.type === 'ccfb') this.counts.ccfbMessagesReceived++;
    const member = 'ssrc' in packet && packet.ssrc !== undefined ? this.members.get(packet.ssrc) : undefined;
    if (!member) return;
    this.members.heardReport(member, now);
    if (packet.type === 'sr') member.lastSr = { stamp: shortNtp(packet), at: now };
  }

  #onMember(ssrc: number, change: MemberChange): void {
    if (change === 'joined') this.reporter.needsCompound();
    else this.inbound.remove(ssrc);
    if (change !== 'joined') this.#recovery?.remove(ssrc);
    if (change === 'timed-out') this.outbound.ledger.forgetReporter(ssrc);
    this.#outlet.emit('member', { ssrc, change });
  }
}
