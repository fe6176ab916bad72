import { clearTimeout, setTimeout } from 'node:timers';
import type { NativeTimer } from '../addon/timer.js';

/** Node takes a longer delay for 1 ms. */
const MAX_DELAY_MS = 2 ** 31 - 1;

/** The addon's timer, made of `setTimeout`. */
export class OrdinaryTimer implements NativeTimer {
  #onReady: (expiries: number) => void = () => {};
  #timeout: NodeJS.Timeout | undefined;
  #keepsAlive = true;

  open(onReady: (expiries: number) => void): number {
    this.#onReady = onReady;
    return 0;
  }

  arm(delayMs: number): number {
    this.disarm();
    this.#timeout = setTimeout(this.#onReady, Math.min(Math.max(Math.ceil(delayMs), 1), MAX_DELAY_MS), 1);
    this.keepAlive(this.#keepsAlive);
    return 0;
  }

  disarm(): void {
    clearTimeout(this.#timeout);
    this.#timeout = undefined;
  }

  keepAlive(keep: boolean): void {
    this.#keepsAlive = keep;
    this.#timeout?.[keep ? 'ref' : 'unref']();
  }

  close(): void {
    this.disarm();
  }
}
