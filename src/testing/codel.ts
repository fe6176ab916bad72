import { Fifo } from '../collections/fifo.js';
import type { Aqm, Waiting } from './aqm.js';

const TARGET_MS = 5;
const INTERVAL_MS = 100;
const MTU = 1500;
/** An episode that begins within this time of the last one goes on at that one's pace. */
const RESUME_MS = 16 * INTERVAL_MS;

/** CoDel (RFC 8289 §5): once the wait has stayed above its target, it signals ever more often until it falls. */
export class Codel<T extends Waiting> implements Aqm<T> {
  bytes = 0;
  readonly #queue = new Fifo<T>();
  #aboveSince = Infinity;
  #isSignalling = false;
  #signalAt = -Infinity;
  #count = 0;
  #countAtStart = 0;

  push(entry: T): void {
    this.#queue.push(entry);
    this.bytes += entry.bytes;
  }

  shift(now: number): { entry: T; isSignalled: boolean } | undefined {
    const entry = this.#queue.shift();
    if (!entry) return undefined;
    this.bytes -= entry.bytes;
    const isAbove = now - entry.enteredAt >= TARGET_MS && this.bytes > MTU;
    this.#aboveSince = isAbove ? Math.min(this.#aboveSince, now) : Infinity;
    return { entry, isSignalled: this.#signals(now) };
  }

  #signals(now: number): boolean {
    if (now - this.#aboveSince < INTERVAL_MS) {
      this.#isSignalling = false;
      return false;
    }
    if (!this.#isSignalling) {
      const lastSignals = now - this.#signalAt < RESUME_MS ? this.#count - this.#countAtStart : 0;
      this.#count = this.#countAtStart = Math.max(1, lastSignals);
      this.#signalAt = now;
      this.#isSignalling = true;
    } else if (now >= this.#signalAt) {
      this.#count++;
    } else {
      return false;
    }
    this.#signalAt += INTERVAL_MS / Math.sqrt(this.#count);
    return true;
  }
}
