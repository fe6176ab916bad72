import { AsyncResource } from 'node:async_hooks';
import { randomFillSync } from 'node:crypto';
import { performance } from 'node:perf_hooks';
import type { Clock, Timer } from '../session/clock.js';
import { noteLoop } from './busy-meter.js';
import { PreciseTimer } from './precise-timer.js';
import { TimerQueue } from './timer-queue.js';

const STALL_MS = 50;
/** Taken now, for a tick that the fake timers of a test drop would stop every later session. */
const { nextTick } = process;

/** Real time. All of a thread's sessions share it, and with it one system timer. */
class SystemClock implements Clock {
  readonly epochMs = performance.timeOrigin;
  readonly wakeGridMs = 4;
  readonly #timers = new TimerQueue(() => this.#arm());
  /** SSRCs, STUN transaction IDs and the ECN nonce must not be guessable. */
  readonly #entropy = new Uint32Array(256);
  #entropyLeft = 0;
  /** The alarm outlives the session that first needs it, and so must not keep that one's asynchronous context. */
  readonly #context = new AsyncResource('EcnClock');
  #alarm: PreciseTimer | undefined;
  #armedFor = Infinity;
  #isWaking = false;

  now(): number {
    return performance.now();
  }

  random(): number {
    if (this.#entropyLeft === 0) this.#entropyLeft = randomFillSync(this.#entropy).length;
    return this.#entropy[--this.#entropyLeft] / 2 ** 32;
  }

  createTimer(callback: () => void): Timer {
    const context = new AsyncResource('EcnTimer');
    return this.#timers.createTimer(() => context.runInAsyncScope(callback));
  }

  #arm(): void {
    if (this.#isWaking) return;
    const at = this.#timers.nextAt;
    if (at < this.#armedFor) {
      const delayMs = at - this.now();
      if (delayMs > 0) this.#setAlarm(at, delayMs);
      else this.#wakeInThisTick();
    } else if (at === Infinity) {
      // An alarm that is early does no harm, but one that nobody needs would keep the process alive.
      this.#alarm?.disarm();
      this.#armedFor = Infinity;
    }
  }

  #setAlarm(at: number, delayMs: number): void {
    this.#alarm ??= this.#context.runInAsyncScope(() => new PreciseTimer(this.#onAlarm));
    this.#alarm.arm(delayMs);
    this.#armedFor = at;
  }

  readonly #onAlarm = (): void => {
    this.#armedFor = Infinity;
    if (!this.#isWaking) this.#wake();
  };

  /** Feedback that a packet has made due then needs no alarm, and finds its session still in the cache. */
  #wakeInThisTick(): void {
    this.#isWaking = true;
    nextTick(this.#wake);
  }

  /** After a stall, feedback waits in the sockets. It is read first, or timeouts would blame the path. */
  readonly #wake = (): void => {
    this.#isWaking = true;
    if (this.now() - this.#timers.nextAt > STALL_MS) setImmediate(() => setImmediate(() => this.#fire()));
    else this.#fire();
  };

  #fire(): void {
    try {
      const now = this.now();
      noteLoop(now);
      while (this.#timers.nextAt <= now) this.#timers.fireNext();
    } finally {
      this.#isWaking = false;
      // Timers that came due meanwhile wait for the loop, so that they cannot keep the sockets from their turn.
      const at = this.#timers.nextAt;
      if (at < this.#armedFor) this.#setAlarm(at, at - this.now());
      else this.#arm();
    }
  }
}

export const systemClock: Clock = new SystemClock();
