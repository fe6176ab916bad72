import { holdOffError } from '../../breaker/restart-guard.js';
import { IceStart } from '../../ecn/ice-start.js';
import { EcnSender } from '../../ecn/sender.js';
import { invalidArgument } from '../../errors.js';
import { Ledger, type LedgerOptions } from '../../ledger/ledger.js';
import { Ecn } from '../../marks.js';
import type { Feedback } from '../../packet-results.js';
import type { RateController } from '../../rate/controller.js';
import { shareRate } from '../../rate/share.js';
import { UDP_IP_BYTES } from '../../wire/udp.js';
import type { Outlet } from '../events.js';
import type { FeedbackKind } from '../feedback/kind.js';
import { MAX_MEMBERS, type Members } from '../members.js';
import type { Direction, SessionSettings, StreamOptions } from '../options.js';
import type { SignsOfLife } from '../signs-of-life.js';
import { ANSWERING_MS, Guard } from './guard.js';
import { type LocalStream, streamSettings } from './local-stream.js';
import { LocalStreams } from './local-streams.js';
import { PacketFeedback } from './packet-feedback.js';
import { RateLoop, setTarget } from './rate-loop.js';
import { type SendingHalf, Transmitter } from './transmitter.js';

/** Entries outlast a few lost reports. A group's reports can be minutes apart, and a nonce reaches back over three. */
function ledgerOptions({ multicast, ecn }: SessionSettings): LedgerOptions {
  if (multicast) return { marginMs: Infinity, keepMs: Infinity, maxReporters: MAX_MEMBERS };
  return { marginMs: ecn.nonce ? Infinity : 1000, keepMs: 30_000 };
}

/** What the sending half is built from. */
export interface OutboundParts {
  readonly settings: SessionSettings;
  readonly members: Members;
  readonly controller: RateController | undefined;
  readonly feedback: FeedbackKind;
  readonly signs: SignsOfLife;
}

/** The sending half of a session: the engines that pace, mark and stop its streams' packets. */
export class Outbound implements SendingHalf {
  readonly settings: SessionSettings;
  readonly feedback: FeedbackKind;
  readonly transmitter: Transmitter;
  readonly ledger: Ledger;
  readonly streams: LocalStreams;
  readonly breakers: Guard | undefined;
  readonly ecn: EcnSender | undefined;
  readonly ice: IceStart | undefined;
  readonly results: PacketFeedback | undefined;
  rttMs = 0;
  /** Signalling has told us not to send. */
  isHeld = false;

  readonly #outlet: Outlet;
  readonly #rate: RateLoop | undefined;
  readonly #wantsL4s: boolean;
  /** No stream could follow the controller, as in a G.711 call. One that the application has supplied is told even so. */
  #bypassesRate = false;
  #direction: Direction = 'sendrecv';
  /** When a stream that a timeout stopped may go on, as a new offer and answer have shown that the peer is there. */
  #reviveAt = Infinity;
  #ceilingBitsPerSecond = Infinity;

  constructor(parts: OutboundParts, outlet: Outlet, onFirstPacket: (now: number) => void) {
    const { settings, members, controller, feedback } = parts;
    const { ecn, breakers, multicast, random, reportIntervalMs } = settings;
    this.settings = settings;
    this.feedback = feedback;
    this.#outlet = outlet;
    this.transmitter = new Transmitter(this, outlet, onFirstPacket);
    this.ledger = new Ledger(ledgerOptions(settings));
    this.streams = new LocalStreams(settings, members, this.ledger);

    const isPerPacket = feedback.isPerPacket === true;
    const mayUseL4s = controller?.useL4s !== undefined && isPerPacket;
    if (controller && ecn.send && ecn.ect === Ecn.Ect1 && !mayUseL4s)
      throw invalidArgument(
        'ecn.ect',
        "Ecn.Ect0 unless the controller is scalable and feedback is 'ccfb'",
        ecn.ect,
      );
    this.#wantsL4s = mayUseL4s && ecn.send && !ecn.nonce && ecn.ect !== Ecn.Ect0;
    controller?.useL4s?.(this.#wantsL4s);
    this.#rate =
      controller &&
      new RateLoop(
        controller,
        settings.maxQueueMs,
        outlet,
        ({ stream, data, needsSequence, stored }, waitedMs, now) =>
          stored
            ? this.transmitter.resend(stream, stored, now)
            : this.transmitter.sendNew(stream, data, needsSequence, waitedMs, now),
      );
    if (controller || (ecn.send && isPerPacket)) this.results = new PacketFeedback(this.ledger);

    if (breakers) {
      this.breakers = new Guard(breakers, {
        settings,
        streams: this.streams,
        signs: parts.signs,
        outlet,
        hasController: controller !== undefined,
        limit: (stream, bitsPerSecond) => this.limit(stream, bitsPerSecond),
        halt: (stream) => this.#rate?.remove(stream),
        // Nobody would tell us of a mark.
        goesUnreported: (now) => this.ecn?.fail('no-ecn-feedback', now),
      });
    }
    if (!ecn.send) return;
    const ect = (isAdaptive = true) =>
      controller ? (isAdaptive && this.#isL4s() ? Ecn.Ect1 : Ecn.Ect0) : (ecn.ect ?? Ecn.Ect0);
    this.ecn = new EcnSender(this.ledger, {
      method: ecn.method,
      ect,
      nonce: ecn.nonce,
      multicast,
      expectsCcfb: isPerPacket,
      reportIntervalMs,
      random,
      participants: () => members.cnames,
      cnameOf: (ssrc) => members.get(ssrc)?.cname,
      mayHaveMissed: (now) => (outlet.load?.deafMsSince(now - ANSWERING_MS, now) ?? 0) > 0,
      onChange: (status) => outlet.emit('ecn', { ...status }),
    });
    if (ecn.method === 'ice') {
      const send = (request: Uint8Array, mark: Ecn) => outlet.transmit(request, mark, 'other');
      this.ice = new IceStart(this.ecn, { credentials: ecn.ice, ect, random, send });
    }
  }

  /** With UDP and IP. */
  get bytes(): number {
    return this.ledger.bytes + UDP_IP_BYTES * this.ledger.packets;
  }

  get isControlled(): boolean {
    return this.#rate !== undefined && !this.#bypassesRate;
  }

  get nextDeadline(): number {
    const pacing = this.#rate?.pacer.nextDeadline ?? Infinity;
    const ecn = Math.min(this.ecn?.marker.status.retryAt ?? Infinity, this.ice?.nextDeadline ?? Infinity);
    return Math.min(pacing, this.breakers?.nextDeadline ?? Infinity, ecn, this.#reviveAt);
  }

  addStream(options: StreamOptions): LocalStream {
    const settings = streamSettings(options);
    this.feedback.checkStream?.(settings.payloadType, this.streams.open.size);
    const stream = this.streams.add(settings);
    this.breakers?.add(stream);
    this.#rate?.add(stream);
    this.#reviewBypass();
    if (this.#ceilingBitsPerSecond < Infinity) this.#share();
    return stream;
  }

  removeStream(stream: LocalStream): void {
    this.streams.close(stream);
    this.#rate?.remove(stream);
    this.breakers?.remove(stream);
    this.#reviewBypass();
  }

  /** Throws during the hold-off (RFC 8083 §4.5). */
  restart(stream: LocalStream, now: number): void {
    if (now < stream.heldUntil) throw holdOffError('this stream', stream.heldUntil - now);
    stream.stoppedBy = null;
    stream.toldBitsPerSecond = 0;
    this.breakers?.add(stream);
    this.#rate?.add(stream);
    this.limit(stream, stream.maxBitsPerSecond);
  }

  /** Gives the SSRC that replaces it. */
  rename(ssrc: number): number {
    const newSsrc = this.streams.rename(ssrc);
    const stream = this.streams.open.get(newSsrc);
    this.breakers?.streams.delete(ssrc);
    if (stream?.stoppedBy === null) this.breakers?.add(stream);
    return newSsrc;
  }

  limit(stream: LocalStream, maxBitsPerSecond: number): void {
    stream.maxBitsPerSecond = maxBitsPerSecond;
    this.#share();
  }

  setCeiling(bitsPerSecond: number): void {
    this.#ceilingBitsPerSecond = bitsPerSecond;
    if (this.#rate) this.#rate.ceilingBitsPerSecond = bitsPerSecond;
    this.#share();
  }

  direct(direction: Direction): void {
    if (direction === this.#direction) return;
    this.#direction = direction;
    this.isHeld = direction === 'recvonly' || direction === 'inactive';
    if (this.isHeld) this.#rate?.flush();
    if (!this.breakers) return;
    this.breakers.expectsRtp = direction !== 'sendonly';
    this.breakers.restartRtcpTimeout();
    for (const stream of this.#timedOut()) this.#reviveAt = Math.min(this.#reviveAt, stream.heldUntil);
  }

  /** Signalling has named another peer. */
  moved(): void {
    for (const stream of this.#timedOut()) this.#reviveAt = stream.heldUntil = 0;
    if (this.#ceilingBitsPerSecond < Infinity) this.setCeiling(Infinity);
    this.breakers?.restartRtcpTimeout();
    if (!this.#isEcnWithdrawn()) this.#restartEcn();
  }

  allowEcn(isAllowed: boolean): void {
    if (isAllowed && this.#isEcnWithdrawn()) this.#restartEcn();
    else if (!isAllowed && !this.#isEcnWithdrawn()) this.ecn?.withdraw();
  }

  /** Takes over `data`, a well-formed RTP packet. */
  send(stream: LocalStream, data: Buffer, timestamp: number, needsSequence: boolean, now: number): void {
    this.feedback.checkStream?.(data[1] & 0x7f, 0);
    if (this.#rate && !stream.isAudio) {
      this.#rate.enqueue(
        {
          ssrc: stream.id,
          timestamp,
          bytes: data.length,
          marker: data[1] > 0x7f,
          stream,
          data,
          needsSequence,
        },
        now,
      );
    } else {
      this.transmitter.sendNew(stream, data, needsSequence, 0, now);
      // No queue has moved, and the transmitter has told of the other deadlines.
      if (!this.isControlled) return;
      this.#rate?.sentAudio(stream, data.length, now);
    }
    if (stream.keyframes.isOwed && stream.keyframes.onDiscard(now))
      this.#outlet.emitOnStream(stream.id, 'keyframe-request', { reason: 'discard' });
    this.#outlet.wakeBy(this.nextDeadline);
  }

  /** Answers a NACK. */
  resend(stream: LocalStream, lost: readonly number[], now: number): void {
    stream.record.nacks++;
    for (const stored of this.transmitter.takeLost(stream, lost, now)) {
      const { packet: data, sequence } = stored;
      if (this.#rate && !stream.isAudio) {
        this.#rate.resend(
          {
            ssrc: stream.id,
            timestamp: sequence,
            bytes: data.length,
            marker: true,
            stream,
            data,
            needsSequence: false,
            stored,
          },
          now,
        );
      } else {
        this.transmitter.resend(stream, stored, now);
        this.#rate?.sentAudio(stream, data.length, now);
      }
    }
  }

  advance(now: number): void {
    this.ecn?.advance(now);
    this.ice?.advance(now);
    if (now >= this.#reviveAt) this.#revive(now);
    this.breakers?.advance(now);
    this.transmitter.expire(now);
    this.#rate?.advance(now);
  }

  control(feedback: Feedback, now: number): void {
    this.#rate?.controller.useL4s?.(this.#isL4s() && this.#rate.isFollowed);
    this.#rate?.onFeedback(feedback, now);
  }

  /** ECT(1) is justified only by per-packet feedback (RFC 9331 §4.2). */
  #isL4s(): boolean {
    return this.#wantsL4s && this.results?.isPerPacket === true;
  }

  #isEcnWithdrawn(): boolean {
    return this.ecn?.marker.status.reason === 'not-negotiated';
  }

  #timedOut(): LocalStream[] {
    return [...this.streams.open.values()].filter(({ stoppedBy }) => stoppedBy?.endsWith('-timeout'));
  }

  #revive(now: number): void {
    this.#reviveAt = Infinity;
    for (const stream of this.#timedOut()) {
      if (now < stream.heldUntil) {
        this.#reviveAt = Math.min(this.#reviveAt, stream.heldUntil);
      } else {
        this.restart(stream, now);
        this.#outlet.emitOnStream(stream.id, 'restart');
      }
    }
  }

  #reviewBypass(): void {
    const isFixed = ({ isAudio, isAdaptive, mayAdapt }: LocalStream) => isAudio && !isAdaptive && !mayAdapt;
    this.#bypassesRate =
      typeof this.settings.controller === 'string' && [...this.streams.open.values()].every(isFixed);
  }

  #share(): void {
    this.#rate?.share();
    if (this.#rate) return;
    const running = [...this.streams.open.values()].filter(({ stoppedBy }) => stoppedBy === null);
    const shares =
      this.#ceilingBitsPerSecond < Infinity ? shareRate(this.#ceilingBitsPerSecond, running) : undefined;
    for (const stream of running)
      setTarget(stream, shares?.get(stream) ?? stream.maxBitsPerSecond, this.#outlet);
  }

  #restartEcn(): void {
    if (this.ledger.packets > 0 || this.#isEcnWithdrawn()) this.ecn?.startAfresh();
  }
}
