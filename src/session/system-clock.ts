import { randomFillSync } from 'node:crypto';
import { performance } from 'node:perf_hooks';
import { PreciseTimer } from '../socket/precise-timer.js';
import type { Clock, Timer } from './clock.js';
import { TimerQueue } from './timer-queue.js';

const STALL_MS = 50;

/** Real time. All of a thread's sessions share it, and with it one system timer. */
class SystemClock implements Clock {
  readonly epochMs = performance.timeOrigin;
  readonly #timers = new TimerQueue(() => this.#arm());
  /** SSRCs, STUN transaction IDs and the ECN nonce must not be guessable. */
  readonly #entropy = new Uint32Array(256);
  #entropyLeft = 0;
  #alarm: PreciseTimer | undefined;
  #armedFor = Infinity;

  now(): number {
    return performance.now();
  }

  random(): number {
    if (this.#entropyLeft === 0) this.#entropyLeft = randomFillSync(this.#entropy).length;
    return this.#entropy[--this.#entropyLeft] / 2 ** 32;
  }

  createTimer(callback: () => void): Timer {
    return this.#timers.createTimer(callback);
  }

  #arm(): void {
    const at = this.#timers.nextAt;
    if (at < this.#armedFor) {
      this.#alarm ??= new PreciseTimer(() => this.#wake());
      this.#alarm.arm(Math.max(0, at - this.now()));
      this.#armedFor = at;
    } else if (at === Infinity && this.#armedFor > -Infinity) {
      // An alarm that is early does no harm, but one that nobody needs would keep the process alive.
      this.#alarm?.disarm();
      this.#armedFor = Infinity;
    }
  }

  /** After a stall, feedback waits in the sockets. It is read first, or timeouts would blame the path. */
  #wake(): void {
    const hasStalled = this.now() - this.#armedFor > STALL_MS;
    this.#armedFor = -Infinity;
    if (hasStalled) setImmediate(() => setImmediate(() => this.#fire()));
    else this.#fire();
  }

  #fire(): void {
    try {
      const now = this.now();
      while (this.#timers.nextAt <= now) this.#timers.fireNext();
    } finally {
      this.#armedFor = Infinity;
      this.#arm();
    }
  }
}

export const systemClock: Clock = new SystemClock();
