import { addon, hasNativeSockets } from '../addon/index.js';
import type { NativeTimer } from '../addon/timer.js';
import { invalidArgument } from '../errors.js';
import { checked } from '../socket/system-error.js';
import { OrdinaryTimer } from './ordinary-timer.js';

/**
 * A one-shot timer on Node's loop that is finer than `setTimeout`'s millisecond and does not spin.
 * Where the addon has no timers it is `setTimeout`, and may be a millisecond early or late.
 * It holds a file descriptor until it is closed, and keeps the process alive only while it is armed.
 */
export class PreciseTimer {
  readonly #native: NativeTimer = hasNativeSockets() ? new (addon().Timer)() : new OrdinaryTimer();
  #armed = false;
  #referenced = true;
  #closed = false;

  constructor(callback: () => void) {
    const onReady = (expiries: number): void => {
      if (expiries === 0) return;
      this.#setArmed(false);
      callback();
    };
    checked(this.#native.open(onReady), 'timer');
    this.#native.keepAlive(false);
  }

  /** Replaces any earlier deadline. A delay of 0 or less fires on the loop's next turn. Ignored once closed. */
  arm(delayMs: number): void {
    if (typeof delayMs !== 'number' || Number.isNaN(delayMs))
      throw invalidArgument('delayMs', 'a number', delayMs);
    if (this.#closed) return;
    checked(this.#native.arm(delayMs), 'timer');
    this.#setArmed(true);
  }

  disarm(): void {
    if (!this.#armed) return;
    this.#native.disarm();
    this.#setArmed(false);
  }

  ref(): this {
    this.#referenced = true;
    this.#native.keepAlive(this.#armed);
    return this;
  }

  unref(): this {
    this.#referenced = false;
    this.#native.keepAlive(false);
    return this;
  }

  close(): void {
    this.#closed = true;
    this.#armed = false;
    this.#native.close();
  }

  #setArmed(armed: boolean): void {
    if (this.#referenced && armed !== this.#armed) this.#native.keepAlive(armed);
    this.#armed = armed;
  }
}
