import type { EventEmitter } from 'node:events';
import { RestartGuard } from '../breaker/restart-guard.js';
import { codedError } from '../errors.js';
import type { Ecn } from '../marks.js';
import type { Clock, Timer } from '../session/clock.js';
import { SessionCore } from '../session/core.js';
import type { Deadlines } from '../session/deadlines.js';
import type { EventQueue, QueuedEvent, SessionEvents } from '../session/events.js';
import { type SessionOptions, sessionSettings } from '../session/options.js';
import type { Transport } from '../session/transport.js';
import type { RtpPacket } from '../stream/received-packet.js';
import type { TxStream } from '../stream/tx-stream.js';
import { eventChannels } from './diagnostics.js';
import { systemClock } from './system-clock.js';
import { throwLater } from './throw-later.js';

/** One for each time base. It outlives the sessions that it stopped. */
const restartGuards = new WeakMap<Clock, RestartGuard>();

/** Joins a session's core to a clock and to its listeners. Those run once a step is over, and so may call back in. */
export class SessionDriver {
  readonly core: SessionCore;
  readonly clock: Clock;
  isClosed = false;
  #isEmitting = false;
  readonly #events: EventQueue;
  readonly #deadlines: Deadlines;
  readonly #emitter: EventEmitter;

  readonly streamEmitters = new Map<TxStream, EventEmitter>();
  readonly #timer: Timer;
  #wakeAt = Infinity;

  constructor(emitter: EventEmitter, transport: Transport, options: SessionOptions) {
    const clock = options.clock ?? systemClock;
    const restartGuard = restartGuards.get(clock) ?? new RestartGuard();
    restartGuards.set(clock, restartGuard);
    this.clock = clock;
    this.#emitter = emitter;
    this.core = new SessionCore(
      sessionSettings(options, transport.ecnMode, clock),
      transport,
      restartGuard,
      clock.now(),
    );
    this.#events = this.core.context.events;
    this.#deadlines = this.core.context.deadlines;
    this.#timer = clock.createTimer(() => {
      this.#wakeAt = Infinity;
      // Even if a hook throws now, the next step sets the timer again.
      this.#deadlines.hasComeForward = true;
      this.step((core, now) => core.advance(now));
    });
    this.step(() => {});
  }

  /** It has no event to tell of, and no timer to set. */
  get isIdle(): boolean {
    return !this.#deadlines.hasComeForward && this.#events.isEmpty;
  }

  checkOpen(): void {
    if (this.isClosed) throw codedError('ERR_SESSION_CLOSED', 'The session is closed; create a new one');
  }

  /** False if the datagram was malformed, forged or refused. It is read where it lies, such as in a socket's batch. */
  receiveRtp(bytes: Buffer, offset: number, length: number, ecn: Ecn | undefined, at: number): boolean {
    if (this.isClosed) return false;
    const received = this.core.receiveRtp(
      bytes,
      offset,
      length,
      ecn,
      at,
      this.#emitter.listenerCount('rtp') > 0,
    );
    this.settle(typeof received === 'object' ? received : undefined);
    return received !== false;
  }

  receiveRtcp(bytes: Buffer, offset: number, length: number, at: number): boolean {
    const isWanted = this.#emitter.listenerCount('rtcp') > 0;
    return !this.isClosed && this.step((core) => core.receiveRtcp(bytes, offset, length, at, isWanted), at);
  }

  sendFailed(error: Error): void {
    this.step((core) => core.sendFailed(error));
  }

  /** Any step but that of an RTP packet. */
  step<T>(work: (core: SessionCore, now: number) => T, now = this.clock.now()): T {
    const result = work(this.core, now);
    this.core.reviewDeadlines(now);
    this.settle();
    return result;
  }

  /** Sets the timer, then lets the listeners run. A packet is its step's last event, and most often its only one. */
  settle(received?: RtpPacket): void {
    if (this.#deadlines.hasComeForward) this.#setTimer();
    const isAlone = !this.#isEmitting && this.#events.isEmpty;
    if (received && !isAlone) this.#events.push('rtp', received);
    if (this.#isEmitting || (isAlone && !received)) return;
    this.#isEmitting = true;
    try {
      if (isAlone) this.#emitter.emit('rtp', received);
      for (let event = this.#events.shift(); event; event = this.#events.shift()) this.#emit(event);
    } finally {
      this.#isEmitting = false;
      // After an exception, the other events follow in a step of their own. A closed session has no more steps.
      if (this.isClosed) this.#emitRest();
      else if (!this.#events.isEmpty) this.#setTimer(this.clock.now());
    }
  }

  /** It always runs to its end, whatever a hook, the transport or a listener throws. */
  close(): void {
    if (this.isClosed) return;
    const { reporter, receiver, context } = this.core;
    this.isClosed = true;
    this.#timer.set(Infinity);
    const errors: unknown[] = [];
    for (const work of [
      () => reporter.sayGoodbye(this.clock.now()),
      () => context.transport.close?.(),
      () => {
        receiver.repairer?.flush();
        this.#events.push('close');
        this.settle();
      },
    ]) {
      try {
        work();
      } catch (error) {
        errors.push(error);
      }
    }
    errors.slice(1).forEach(throwLater);
    if (errors.length > 0) throw errors[0];
  }

  /** A deadline that has moved away leaves the timer alone: waking once for nothing is cheaper than resetting it. */
  #setTimer(atLatest = Infinity): void {
    const first = Math.min(this.#deadlines.first, atLatest);
    this.#deadlines.hasComeForward = false;
    if (first >= this.#wakeAt || this.isClosed) return;
    this.#wakeAt = first;
    this.#timer.set(first);
  }

  #emit({ stream, name, args }: QueuedEvent): void {
    const channel = stream ? undefined : eventChannels[name as keyof SessionEvents];
    if (channel?.hasSubscribers) channel.publish({ session: this.#emitter, event: args[0] });
    (stream ? this.streamEmitters.get(stream) : this.#emitter)?.emit(name, ...args);
  }

  #emitRest(): void {
    for (let event = this.#events.shift(); event; event = this.#events.shift()) {
      try {
        this.#emit(event);
      } catch (error) {
        throwLater(error);
      }
    }
  }
}
