import { ANSWERING_MS, Breakers, type Judgement } from '../breaker/breakers.js';
import { holdOffError, type RestartGuard } from '../breaker/restart-guard.js';
import type { TimeoutCause } from '../breaker/types.js';
import { IceStart } from '../ecn/ice-start.js';
import { EcnSender } from '../ecn/sender.js';
import { checkBytes, codedError } from '../errors.js';
import type { SessionFeedback } from '../feedback/feedback.js';
import { Ecn, type Ect } from '../marks.js';
import type { Feedback } from '../packet-results.js';
import type { Acks } from '../path/acks.js';
import { Capacity } from '../path/capacity.js';
import { Pacer } from '../path/pacer.js';
import { PAUSE_MS, type Path } from '../path/path.js';
import type { StreamQueue } from '../path/stream-queue.js';
import { covers, type RepairOptions } from '../stream/repair-options.js';
import { ResendStore } from '../stream/resend-store.js';
import { checkedStreamOptions, type StreamOptions } from '../stream/stream-options.js';
import type { Outgoing, TxStream } from '../stream/tx-stream.js';
import { TxStreams } from '../stream/tx-streams.js';
import { findNonceBlocks } from '../wire/nonce-block.js';
import type { IncomingRtcp } from '../wire/rtcp/incoming.js';
import { setSequence, setSsrc } from '../wire/rtp.js';
import { wrapRtx } from '../wire/rtx.js';
import { stampedHeader } from '../wire/transport-number.js';
import type { Context } from './context.js';
import { Deadline } from './deadlines.js';
import { breakerSettings, type SrtpHooks } from './options.js';
import type { Transport } from './transport.js';

/** How long a packet is kept for sending again, unless the session's own budget is longer. */
const KEEP_MS = 2000;
/** The copies of one packet are a round trip apart, and at least this. */
const MIN_RESEND_GAP_MS = 10;

type PacedStream = TxStream & { readonly queue: StreamQueue<Outgoing> };
const isPaced = (stream: TxStream): stream is PacedStream => stream.queue !== undefined;

/** A session's way out. It asks the pacer, ECN and the breakers, and `#transmit` is where every RTP packet leaves. */
export class Sender {
  // What every packet touches comes first, to share the processor's cache lines.
  readonly #transport: Transport;
  readonly path: Path;
  #repair: RepairOptions | undefined;
  /** Only where the kind of feedback puts something into each packet. */
  #stamping: SessionFeedback | undefined;
  readonly #srtp: SrtpHooks | undefined;
  readonly ecn: EcnSender | undefined;
  readonly ice: IceStart | undefined;
  /** A controller must hear of audio too, unless no stream could follow it, as in a G.711 call. */
  #isControlled = false;
  /** The RTCP timeout has no deadline, and the next packet would give it one. */
  #isTimeoutIdle = true;
  /** The peer whose 5-tuple, `#clearedPath`, is known not to be held after a breaker's stop. */
  #clearedPeer: string | number | undefined;

  readonly streams: TxStreams;
  readonly breakers: Breakers | undefined;
  readonly #context: Context;
  readonly #restartGuard: RestartGuard;
  #clearedPath: string | undefined;
  readonly #explain: (now: number) => TimeoutCause;
  readonly #capacity: Capacity<TxStream>;
  readonly #pacer: Pacer<Outgoing, PacedStream> | undefined;
  /** The controller is scalable, and the options allow ECT(1). */
  readonly #mayUseL4s: boolean;

  /** `explain` gives the likely cause of a timeout. */
  constructor(context: Context, restartGuard: RestartGuard, explain: (now: number) => TimeoutCause) {
    const { settings, transport, path, members, events } = context;
    const { controller, ecn, multicast, random, maxQueueMs } = settings;
    this.#context = context;
    this.#transport = transport;
    this.path = path;
    this.#srtp = settings.srtp;
    this.agree();
    this.#restartGuard = restartGuard;
    this.#explain = explain;
    this.streams = new TxStreams(path, {
      ssrc: settings.initial.ssrc,
      hasController: controller !== undefined,
      hasBreakers: settings.breakers !== false,
      maxQueueMs,
      random,
      isTaken: (ssrc) => members.get(ssrc) !== undefined,
      onUse: (ssrc, isUsed) => transport.noteSsrc?.(ssrc, isUsed),
    });
    this.#capacity = new Capacity(controller);
    this.#pacer = controller && new Pacer(controller);
    this.#mayUseL4s = controller?.useL4s !== undefined && ecn.send && !ecn.nonce && ecn.ect !== Ecn.Ect0;
    controller?.useL4s?.(this.#isL4s());
    if (settings.breakers) this.breakers = new Breakers(breakerSettings(settings), path, this.streams.inUse);
    if (!ecn.send) return;
    this.ecn = new EcnSender(path, {
      method: ecn.method,
      nonce: ecn.nonce,
      multicast,
      random,
      cnameOf: (ssrc) => members.get(ssrc)?.cname,
      mayHaveMissed: (now) => (transport.ownLoad?.deafMsSince(now - ANSWERING_MS, now) ?? 0) > 0,
      onChange: (status) => events.push('ecn', { ...status }),
    });
    const send = (request: Uint8Array, mark: Ecn) => transport.send(request, mark, 'other');
    if (ecn.method === 'ice') this.ice = new IceStart(this.ecn, { credentials: ecn.ice, random, send });
  }

  // A packet's way out.

  /** False, with nothing sent, unless the stream is active and there is a peer. */
  send(stream: TxStream, outgoing: Outgoing, now: number): boolean {
    const { hasPeer = true, peerEpoch: peer = this.#transport.path } = this.#transport;
    if (stream.state !== 'active' || !hasPeer || (peer !== this.#clearedPeer && !this.#clear(peer, now)))
      return false;
    const { kind, packet } = outgoing;
    this.#stamping?.avpcc?.checkStream(packet.payloadType, 0);
    if (this.#pacer && isPaced(stream)) {
      const kept = { kind, packet: packet.owned() } as Outgoing;
      if (
        this.#pacer.hasRoomFor(packet.packetBytes) &&
        stream.queue.push(kept, packet.packetBytes, packet, now)
      )
        this.#pacer.queued(stream, packet.packetBytes, now);
      else this.#discard(stream, [kept], now);
    } else {
      this.#transmit(stream, outgoing, now);
      if (!this.#isControlled) return true;
      this.#pacer?.passedBy(packet.packetBytes, now);
    }
    stream.usage.meter.add(packet.packetBytes);
    this.#sendDue(now);
    if (stream.owesKeyframe) this.#askAfterDiscard(stream, now);
    return true;
  }

  /** Answers a NACK. */
  resend(stream: TxStream, lost: readonly number[], now: number): void {
    const pacer = this.#pacer;
    stream.nacks++;
    if (!this.#repair) return;
    for (const kept of stream.store?.take(lost, Math.max(this.path.rttMs, MIN_RESEND_GAP_MS), now) ?? []) {
      const { packet } = kept;
      const outgoing = { kind: 'resend', packet, kept } as const;
      if (!pacer || !isPaced(stream)) {
        this.#transmit(stream, outgoing, now);
        stream.usage.meter.add(packet.packetBytes);
        pacer?.passedBy(packet.packetBytes, now);
      } else if (pacer.hasRoomFor(packet.packetBytes)) {
        stream.queue.pushResend(outgoing, packet.packetBytes, now);
        pacer.queued(stream, packet.packetBytes, now);
      } else {
        this.#discard(stream, [outgoing], now);
      }
    }
    this.#sendDue(now);
  }

  /** Lets the pacer name one stream after another, for as long as its rate allows. */
  #sendDue(now: number): void {
    const pacer = this.#pacer;
    if (!pacer) return;
    for (let stream = pacer.next(now); stream; stream = pacer.next(now)) {
      if (now >= stream.queue.expiresAt) {
        this.#discard(stream, pacer.drop(stream, now), now);
      } else {
        const { packet: outgoing, queuedAt } = pacer.take(stream, now);
        if (outgoing.kind !== 'resend') stream.waitedMs += now - queuedAt;
        this.#transmit(stream, outgoing, now);
      }
    }
    if (this.#capacity.review(now)) this.#share();
    this.#context.deadlines.set(Deadline.Pacer, pacer.deadline);
  }

  /** Numbers a packet, writes it, protects it, marks it, records it and sends it. */
  #transmit(media: TxStream, outgoing: Outgoing, now: number): void {
    const repair = this.#repair;
    const srtp = this.#srtp;
    const path = this.path;

    // Numbers are given only now, so that what the queue discards does not look like loss on the path.
    let stream = media;
    let { packet } = outgoing;
    let sequence: number;
    if (outgoing.kind === 'resend') {
      const rtxType = repair?.rtxPayloadTypes?.[packet.payloadType];
      stream = (rtxType !== undefined && this.streams.rtxOf(media, repair?.rtxSsrcs)) || media;
      if (stream !== media) packet = wrapRtx(packet, outgoing.kept.sequence, rtxType as number);
      sequence = stream === media ? outgoing.kept.sequence : stream.numbering.next(packet);
      media.recordResend(outgoing.kept, stream === media ? undefined : packet, now);
    } else {
      sequence = outgoing.kind === 'new' ? stream.numbering.next(packet) : stream.numbering.place(packet);
    }
    const isCopy = outgoing.kind === 'resend' && stream === media;
    const isRepeat = outgoing.kind === 'forwarded' && stream.numbering.placedCopy;
    if (isRepeat && !this.#context.feedback.canRepeat(stream.history, sequence)) return;
    const stamp = isCopy ? outgoing.kept.stamp : this.#stamping?.stamp(stream, packet, sequence);

    // A hook is the application's code, and so never sees the socket's batch.
    const header = stamp && stampedHeader(packet, stamp);
    const length = packet.packetBytes + (header ? header.length - packet.payloadOffset : 0);
    const plain = (srtp ? undefined : this.#transport.reserve?.(length)) ?? Buffer.allocUnsafe(length);
    if (header) plain.set(header);
    plain.set(packet.view(header ? packet.payloadOffset : 0), header?.length);
    setSequence(plain, sequence);
    setSsrc(plain, stream.history.key);
    const datagram = srtp
      ? checkBytes("protectRtp's result", srtp.protectRtp(plain as Buffer))
      : (this.#stamping?.avpcc?.stamp(plain, now) ?? plain);

    const mark = this.ecn?.mark(stream.history, sequence, this.#ectFor(media.isAdaptive), now) ?? Ecn.NotEct;
    const departure = { sequence, bytes: datagram.length, mark, stamp, at: now };
    const wakesTimeout = this.#isTimeoutIdle || now - path.lastSentAt > PAUSE_MS;
    if (wakesTimeout) this.breakers?.rtcpTimeout.sending(departure);
    stream.record(packet, length, departure);
    path.record(stream.history, departure);
    if (repair && outgoing.kind !== 'resend' && covers(repair, packet.payloadType)) {
      stream.store ??= new ResendStore(Math.max(KEEP_MS, this.#context.settings.latencyMs ?? 0));
      stream.store.add(packet, sequence, stamp, now);
    }
    if (wakesTimeout) this.reviewDeadlines();
    this.#transport.send(datagram, mark, 'rtp');

    if (!this.ice) return;
    this.ice.sentMedia(this.#ectFor(true), path.rttMs, now);
    this.reviewDeadlines();
  }

  #discard(stream: TxStream, frame: readonly Outgoing[], now: number): void {
    const [first] = frame;
    if (first.kind === 'resend') {
      first.kept.resentAt = -Infinity;
      return;
    }
    stream.discarded += frame.length;
    const bytes = frame.reduce((sum, { packet }) => sum + packet.packetBytes, 0);
    this.#context.events.pushOn(stream, 'discard', {
      timestamp: first.packet.timestamp,
      packets: frame.length,
      bytes,
    });
    this.#askAfterDiscard(stream, now);
  }

  #askAfterDiscard(stream: TxStream, now: number): void {
    if (stream.keyframes.onDiscard(now))
      this.#context.events.pushOn(stream, 'keyframe-request', { reason: 'discard' });
  }

  #ectFor(isAdaptive: boolean): Ect {
    if (!this.#pacer) return this.#context.settings.ecn.ect ?? Ecn.Ect0;
    return isAdaptive && this.#isL4s() ? Ecn.Ect1 : Ecn.Ect0;
  }

  /** ECT(1) is justified only by per-packet feedback on marks (RFC 9331 §4.2). */
  #isL4s(): boolean {
    return this.#mayUseL4s && this.#context.agreement.kind === 'ccfb' && this.path.mayGetPerPacket;
  }

  // What comes back.

  /** Turns a datagram into `Acks`, and puts them to the controller, ECN and the breakers. */
  hear(rtcp: IncomingRtcp, now: number): void {
    const path = this.path;
    const { controller, ecn } = this.#context.settings;
    const isSelfDriven = this.#context.feedback.avpcc?.read(rtcp.packets, path, now);
    const acks = this.#context.feedback.read(rtcp, path, now);
    this.ecn?.onAcks(acks, this.#context.agreement.kind === 'ccfb', now);
    if (ecn.nonce && rtcp.packets.some(({ type }) => type === 'xr'))
      this.ecn?.checkNonces(acks, findNonceBlocks(rtcp.packets, ecn.nonceBlockType), now);

    // Once we no longer mark, no queue can have set the CE that still arrives. Congestion then shows as loss.
    const status = this.ecn?.marker.status;
    const isCeForged = status?.reason === 'all-ce' && status.state !== 'probing';
    if (controller) {
      const estimate = path.estimate(acks.reports, now);
      for (const feedback of estimate && !isSelfDriven ? [estimate] : acks.perPacket) {
        controller.useL4s?.(this.#isL4s() && this.#capacity.streams.some(({ isAdaptive }) => isAdaptive));
        controller.onFeedback(forController(feedback, isCeForged), now);
      }
      if (this.#capacity.review(now)) this.#share();
    }
    path.reviewNeeds(now);
    const judgement = this.breakers?.judge(isCeForged ? withoutMarks(acks) : acks, now);
    if (judgement) this.#obey(judgement, now);
  }

  #obey({ warnings, verdicts, isKeptAlive }: Judgement, now: number): void {
    const { events } = this.#context;
    for (const warning of warnings) events.push('breaker-warning', { ...warning, ...this.#explain(now) });
    for (const each of verdicts) {
      const verdict = each.breaker.endsWith('-timeout') ? { ...each, ...this.#explain(now) } : each;
      const streams = verdict.ssrcs.flatMap((ssrc) => this.streams.get(ssrc) ?? []);
      for (const stream of streams) {
        if (verdict.action === 'reduce') {
          this.limit(stream, Math.min(stream.maxBitsPerSecond, verdict.maxBitsPerSecond / streams.length));
        } else if (verdict.action === 'stop') {
          stream.stop(verdict.breaker, verdict.at + verdict.holdOffMs);
          this.#reviewStreams();
          events.pushOn(stream, 'stop', verdict);
        }
      }
      const { path } = this.#transport;
      if (verdict.action === 'stop' && path !== undefined) this.#restartGuard.hold(path, verdict);
      events.push('breaker', verdict);
    }
    // Nobody would tell us of a mark.
    if (isKeptAlive) this.ecn?.fail('no-ecn-feedback', now);
  }

  // Time.

  /** `lastRtpAt` tells when the peer's latest RTP came. */
  advance(now: number, lastRtpAt: () => number): void {
    const { deadlines } = this.#context;
    if (now >= deadlines.at(Deadline.Ecn)) {
      this.ecn?.advance(now);
      this.ice?.advance(now);
    }
    if (now >= deadlines.at(Deadline.Restart)) this.#restartTimedOut(now);
    if (now >= deadlines.at(Deadline.Breakers) && this.breakers) {
      const deafMs = this.#transport.ownLoad?.deafMsSince(this.breakers.rtcpTimeout.silentSince, now);
      // While signalling has told the peer not to send, the lack of its RTP says nothing.
      this.#obey(
        this.breakers.poll(now, this.#context.agreement.direction === 'sendonly' ? now : lastRtpAt(), deafMs),
        now,
      );
    }
    if (now >= deadlines.at(Deadline.Pacer)) {
      this.#pacer?.advance(now);
      this.#sendDue(now);
    }
    if (now >= deadlines.at(Deadline.Report)) for (const { store } of this.streams.open) store?.expire(now);
  }

  /** After any step but that of a packet, which sets what it moves. */
  reviewDeadlines(): void {
    const { deadlines } = this.#context;
    const timeoutAt = this.breakers?.rtcpTimeout.deadline;
    this.#isTimeoutIdle = timeoutAt === Infinity;
    deadlines.set(Deadline.Breakers, timeoutAt ?? Infinity);
    deadlines.set(Deadline.Pacer, this.#pacer?.deadline ?? Infinity);
    deadlines.set(
      Deadline.Ecn,
      Math.min(this.ecn?.marker.status.retryAt ?? Infinity, this.ice?.nextDeadline ?? Infinity),
    );
  }

  // The application's and signalling's say.

  /** After the agreement has changed. */
  agree(): void {
    const { agreement, feedback } = this.#context;
    this.#repair = agreement.repair;
    this.#stamping = agreement.kind === 'transport-cc' || feedback.avpcc ? feedback : undefined;
  }

  addStream(given: StreamOptions, now: number): TxStream {
    this.checkRestart(this.#transport.path, now);
    const options = checkedStreamOptions(given);
    this.#stamping?.avpcc?.checkStream(options.payloadType, this.streams.open.length);
    const ssrc = this.streams.ssrcFor(options);
    if (this.streams.closedUnder(ssrc)?.stoppedBy) this.breakers?.beforeRestart();
    const stream = this.streams.add(ssrc, options);
    this.hold(stream, this.#context.agreement.isHeld);
    // Nobody could listen yet, so the first target is told with the next change.
    stream.forgetTold();
    return stream;
  }

  closeStream(stream: TxStream): void {
    this.streams.close(stream);
    this.#reviewStreams();
  }

  /** Gives up an SSRC, and tells the one that takes its place. */
  rename(ssrc: number): number {
    const newSsrc = this.streams.rename(ssrc);
    this.#reviewStreams();
    return newSsrc;
  }

  hold(stream: TxStream, isHeld: boolean): void {
    stream.hold(isHeld);
    this.#reviewStreams();
  }

  limit(stream: TxStream, maxBitsPerSecond: number): void {
    stream.maxBitsPerSecond = maxBitsPerSecond;
    this.#share();
  }

  setCeiling(bitsPerSecond: number): void {
    this.#capacity.ceilingBitsPerSecond = bitsPerSecond;
    this.#share();
  }

  /** Throws during the hold-off (RFC 8083 §4.5). */
  restart(stream: TxStream, now: number): void {
    if (stream.state === 'closed')
      throw codedError('ERR_STREAM_CLOSED', 'The stream is closed; add a new one');
    if (stream.state !== 'stopped') return;
    this.checkRestart(this.#transport.path, now);
    if (now < stream.restartableAt) throw holdOffError('this stream', stream.restartableAt - now);
    this.#restart(stream);
  }

  /** Throws while a breaker's stop holds the 5-tuple. One that has no name is never held. */
  checkRestart(path: string | undefined, now: number): void {
    if (path !== undefined) this.#restartGuard.check(path, now);
  }

  /** Signalling has changed the direction, which shows that the peer is there. */
  redirect(now: number): void {
    for (const stream of this.streams.open) stream.hold(this.#context.agreement.isHeld);
    this.#reviewStreams();
    this.breakers?.rtcpTimeout.restart();
    this.#restartTimedOut(now);
  }

  /** Signalling has named another peer, so what is known of the path is void. */
  moved(now: number): void {
    for (const stream of this.#timedOut()) stream.restartableAt = 0;
    if (this.#capacity.ceilingBitsPerSecond < Infinity) this.setCeiling(Infinity);
    this.breakers?.rtcpTimeout.restart();
    if (this.path.packets > 0 && !this.ecn?.isWithdrawn) this.ecn?.startAfresh();
    this.#restartTimedOut(now);
  }

  #timedOut(): TxStream[] {
    return this.streams.open.filter(({ stoppedBy }) => stoppedBy?.endsWith('-timeout'));
  }

  #restartTimedOut(now: number): void {
    for (const stream of this.#timedOut()) {
      if (now < stream.restartableAt) continue;
      this.#restart(stream);
      this.#context.events.pushOn(stream, 'restart');
    }
    this.#context.deadlines.set(
      Deadline.Restart,
      Math.min(...this.#timedOut().map(({ restartableAt }) => restartableAt)),
    );
  }

  #restart(stream: TxStream): void {
    this.breakers?.beforeRestart();
    stream.restart();
    this.#reviewStreams();
  }

  /** For a stream that came before its 5-tuple was known. Streams that already run on one go on. */
  #clear(peer: string | number | undefined, now: number): boolean {
    const { path } = this.#transport;
    if (path !== undefined && path !== this.#clearedPath && this.#restartGuard.retryAfterMs(path, now) > 0)
      return false;
    this.#clearedPeer = peer;
    this.#clearedPath = path;
    return true;
  }

  /** After a stream's state has changed. A controller that the application has supplied is told of every packet. */
  #reviewStreams(): void {
    const { open } = this.streams;
    const mayFollow = open.some(({ isAudio, isAdaptive, mayAdapt }) => !isAudio || isAdaptive || mayAdapt);
    this.#isControlled = this.#pacer !== undefined && (mayFollow || this.#context.settings.hasOwnController);
    this.#pacer?.setStreams(open.filter(isPaced));
    this.#capacity.setStreams(open.filter(({ isRunning }) => isRunning));
    this.#share();
  }

  #share(): void {
    for (const [stream, share] of this.#capacity.divide())
      if (stream.setTarget(share)) this.#context.events.pushOn(stream, 'target-bitrate', Math.round(share));
    if (this.#pacer) this.#pacer.reservedBitsPerSecond = this.#capacity.audioBitsPerSecond;
  }
}

function forController(
  { results, rttMs, bytesAcked, bytesInFlight }: Feedback,
  isCeForged: boolean,
): Feedback {
  return {
    results: isCeForged ? results.map((result) => ({ ...result, ecn: undefined })) : results,
    rttMs,
    bytesAcked,
    bytesInFlight,
  };
}

function withoutMarks(acks: Acks): Acks {
  return {
    ...acks,
    reports: acks.reports.map((ack) => ({
      ...ack,
      interval: ack.interval && { ...ack.interval, marked: 0 },
    })),
  };
}
