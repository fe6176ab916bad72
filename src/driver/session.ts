import { EventEmitter } from 'node:events';
import type { EcnStatus } from '../ecn/status.js';
import { checkBytes, checkInteger, checkNumber, codedError, invalidArgument } from '../errors.js';
import { Ecn } from '../marks.js';
import type { Clock } from '../session/clock.js';
import { SessionEngine } from '../session/engine.js';
import type { ArrivalInfo, RtpPacket, SessionEvents } from '../session/events.js';
import {
  checkUpdate,
  type SessionOptions,
  type SessionUpdate,
  type StreamOptions,
  sessionSettings,
} from '../session/options.js';
import type { LocalStream } from '../session/sending/local-stream.js';
import type { SessionStats } from '../session/statistics.js';
import { classify, type DatagramKind } from '../wire/demux.js';
import type { RtcpPacket } from '../wire/rtcp/types.js';
import { sessionChannel } from './diagnostics.js';
import { RestartGate } from './restart-gate.js';
import { SendStream } from './send-stream.js';
import { SessionOutlet } from './session-outlet.js';
import { systemClock } from './system-clock.js';
import type { Transport } from './transport.js';

/** An RTP session with one peer or one group, over any transport. It drives the engine with a clock. */
export class Session extends EventEmitter<SessionEvents> {
  /** @internal */
  readonly restartGate: RestartGate;
  readonly #transport: Transport;
  readonly #clock: Clock;
  readonly #outlet: SessionOutlet;
  readonly #engine: SessionEngine;
  readonly #streams = new Map<number, SendStream>();
  /** False from the timer's firing until it is set again, which a hook that throws can prevent. */
  #hasTimer = false;
  #isClosed = false;

  constructor(transport: Transport, options: SessionOptions = {}) {
    super();
    if (typeof transport?.send !== 'function')
      throw invalidArgument('transport', 'an object with a send method', transport);
    this.#transport = transport;
    this.#clock = options.clock ?? systemClock;
    this.restartGate = new RestartGate(this.#clock);
    const timer = this.#clock.createTimer(() => {
      this.#outlet.woke();
      this.#hasTimer = false;
      this.#step().advance(this.#clock.now());
      this.#settle();
    });
    this.#outlet = new SessionOutlet(this, this.#streams, transport, timer);
    const settings = sessionSettings(options, transport.ecnMode, this.#clock);
    this.#engine = new SessionEngine(settings, this.#outlet, this.#clock.now());
    this.#settle();
    if (sessionChannel.hasSubscribers) sessionChannel.publish({ session: this });
  }

  /** The SSRC of our reports. Only a collision changes it. */
  get ssrc(): number {
    return this.#engine.settings.ssrc;
  }

  /** The state of ECN on what we send. */
  get ecn(): EcnStatus {
    return { ...this.#engine.ecnStatus };
  }

  /**
   * Adds a stream to send. Throws ERR_BREAKER_HOLD_OFF, with `retryAfterMs`, too soon after a breaker stopped a
   * stream on this 5-tuple.
   */
  addStream(options: StreamOptions): SendStream {
    this.#checkOpen();
    this.restartGate.check(this.#transport.path);
    const local = this.#step().outbound.addStream(options ?? {});
    const stream = new SendStream(local, this);
    this.#streams.set(local.id, stream);
    // Nobody could listen yet, so the first target is told with the next change.
    local.toldBitsPerSecond = 0;
    this.#settle();
    return stream;
  }

  /**
   * Applies what a new offer and answer have agreed, as `sessionOptionsFromSdp` gives it, such as a hold or its end.
   */
  update(update: SessionUpdate): void {
    this.#checkOpen();
    this.#step().update(checkUpdate(update));
    this.#settle();
  }

  /** Asks the peer for a keyframe of one of its streams. False, with nothing sent, too soon after the last request. */
  requestKeyframe(ssrc: number): boolean {
    this.#checkOpen();
    return this.#step().requestKeyframe(checkInteger('ssrc', ssrc, 0, 0xffffffff), this.#clock.now());
  }

  /** Sends the application's own RTCP at once, such as a NACK or a PLI, behind a report where one is needed. */
  sendRtcp(packets: readonly RtcpPacket[]): void {
    this.#checkOpen();
    if (!Array.isArray(packets)) throw invalidArgument('packets', 'an array of RTCP packets', packets);
    this.#step().reporter.sendFeedback(packets, this.#clock.now());
  }

  /** Sends a datagram of another protocol to the peer, such as STUN or DTLS. It is never marked. */
  sendDatagram(datagram: Uint8Array): void {
    this.#checkOpen();
    this.#transport.send(checkBytes('datagram', datagram), Ecn.NotEct, 'other');
  }

  /** Takes a datagram from the peer. False if it was malformed, forged or refused. */
  receive(datagram: Uint8Array, info: ArrivalInfo = {}): boolean {
    const { buffer, byteOffset, length } = checkBytes('datagram', datagram);
    const bytes = Buffer.from(buffer, byteOffset, length);
    if (info.ecn !== undefined) checkInteger('info.ecn', info.ecn, 0, 3);
    const at = checkNumber('info.receivedAt', info.receivedAt ?? this.#clock.now(), 0);
    const kind = classify(bytes);
    if (kind === 'rtp' || kind === 'rtcp') return this.receiveMedia(kind, bytes, 0, length, info.ecn, at);
    if (this.#isClosed) return false;
    if (kind === 'unknown') this.#engine.reject('unknown-protocol', 0);
    else if (kind !== 'stun' || !this.#step().receiveStun(bytes, info, at))
      this.#outlet.emit('datagram', Buffer.from(bytes), { ...info, kind });
    this.#settle();
    return kind !== 'unknown';
  }

  /** Gives a snapshot that survives `JSON.stringify`. */
  getStats(): SessionStats {
    return this.#step().stats(this.#clock.now());
  }

  /** Says BYE and lets go of the transport. What is still queued is dropped. Closing twice is harmless. */
  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    this.#outlet.stopWaking();
    try {
      this.#step().reporter.sayGoodbye(this.#clock.now());
    } finally {
      this.#transport.close?.();
    }
    this.#engine.flush();
    this.#outlet.emit('close');
    this.#settle();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  /** @internal `receive` for a socket's batch: no checks, and no view to allocate. */
  receiveMedia(
    kind: DatagramKind,
    bytes: Buffer,
    offset: number,
    length: number,
    ecn: Ecn | undefined,
    at: number,
  ): boolean {
    if (this.#isClosed) return false;
    if (kind === 'rtcp') {
      const isAccepted = this.#step().receiveRtcp(bytes, offset, length, at, this.listenerCount('rtcp') > 0);
      this.#settle();
      return isAccepted;
    }
    const packet = this.#engine.receiveRtp(bytes, offset, length, ecn, at, this.listenerCount('rtp') > 0);
    this.#settleMedia(typeof packet === 'object' ? packet : undefined);
    return packet !== false;
  }

  /** @internal Whether the SSRC is a member; without one, whether there is any. */
  hasMember(ssrc?: number): boolean {
    const { members } = this.#engine;
    return ssrc === undefined ? members.size > 0 : members.get(ssrc) !== undefined;
  }

  /** @internal Whether RTP has come under the SSRC. */
  hasSource(ssrc: number): boolean {
    return this.#engine.inbound.sources.has(ssrc);
  }

  /** @internal */
  get sourceSsrcs(): number[] {
    return [...this.#engine.inbound.sources.values()].map(({ ssrc }) => ssrc);
  }

  /** @internal */
  hasSentOn(ssrc: number): boolean {
    return this.#engine.outbound.ledger.streams.has(ssrc);
  }

  /** @internal Signalling has named another peer, or none. */
  peerMoved(): void {
    this.#step().outbound.moved();
    this.#settle();
  }

  /** @internal */
  get hasStreams(): boolean {
    return this.#streams.size > 0;
  }

  /** @internal */
  sendFailed(error: Error): void {
    this.#engine.counts.sendErrors++;
    this.#outlet.emit('send-error', error);
    this.#settle();
  }

  /** @internal */
  sendOnStream(stream: LocalStream, packet: Buffer, timestamp: number, needsSequence: boolean): boolean {
    const { hasPeer = true, path } = this.#transport;
    if (!this.#isLive(stream) || !hasPeer || !this.restartGate.admits(path)) return false;
    const now = this.#clock.now();
    if (!this.#engine.sendRun.sends(stream, packet, needsSequence, now)) {
      const { outbound } = this.#engine;
      if (outbound.isHeld) return false;
      outbound.send(stream, packet, timestamp, needsSequence, now);
    }
    this.#settleMedia();
    return true;
  }

  /** @internal */
  limitStream(stream: LocalStream, bitsPerSecond: number): void {
    if (this.#isLive(stream)) this.#step().outbound.limit(stream, bitsPerSecond);
    this.#settle();
  }

  /** @internal */
  restartStream(stream: LocalStream): void {
    this.#checkOpen();
    if (stream.isClosed) throw codedError('ERR_STREAM_CLOSED', 'The stream is closed; add a new one');
    if (stream.stoppedBy === null) return;
    this.restartGate.check(this.#transport.path);
    this.#step().outbound.restart(stream, this.#clock.now());
    this.#settle();
  }

  /** @internal */
  removeLocalStream(stream: LocalStream): void {
    if (this.#isClosed || stream.isClosed) return;
    const { reporter, outbound } = this.#step();
    // Our reports go on under the session's own SSRC, so that one says no BYE yet.
    if (stream.ssrc !== this.ssrc) reporter.sayGoodbye(this.#clock.now(), stream.ssrc);
    const { rtx } = stream.record;
    if (rtx) reporter.sayGoodbye(this.#clock.now(), rtx.account.ssrc);
    outbound.removeStream(stream);
    this.#streams.delete(stream.id);
    this.#settle();
  }

  #checkOpen(): void {
    if (this.#isClosed) throw codedError('ERR_SESSION_CLOSED', 'The session is closed; create a new one');
  }

  #isLive(stream: LocalStream): boolean {
    return !this.#isClosed && stream.stoppedBy === null && !stream.isClosed;
  }

  /** Begins any step but that of an RTP packet. */
  #step(): SessionEngine {
    this.#engine.pauseRuns();
    return this.#engine;
  }

  /** Ends a step: sets the timer, then lets the listeners run. */
  #settle(received?: RtpPacket): void {
    this.#engine.resumeRuns();
    this.#outlet.wakeBy(this.#engine.nextDeadline);
    this.#hasTimer = true;
    this.#outlet.release(received);
  }

  /** Ends the step of an RTP packet. The engines that it touched have told their deadlines already. */
  #settleMedia(received?: RtpPacket): void {
    if (this.#hasTimer) this.#outlet.release(received);
    else this.#settle(received);
  }
}
