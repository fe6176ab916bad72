import { Fifo } from '../collections/fifo.js';
import { Ecn } from '../marks.js';
import type { Aqm, Waiting } from './aqm.js';

// RFC 9332 Appendix A.1. The gains are for delays in milliseconds.
const TARGET_MS = 15;
const UPDATE_MS = 16;
const ALPHA = 0.16 / 1000;
const BETA = 3.2 / 1000;
const COUPLING = 2;
const STEP_MS = 1;
/** While both queues have datagrams, the classic one sends this share of the bytes. */
const CLASSIC_SHARE = 0.1;

/** DualPI2 (RFC 9332): L4S goes first, and is marked at twice the root of the classic chance. No overload mode. */
export class DualPi2<T extends Waiting> implements Aqm<T> {
  bytes = 0;
  readonly #random: () => number;
  readonly #classic = new Fifo<T>();
  readonly #l4s = new Fifo<{ entry: T; wasAlone: boolean }>();
  /** p′, from which both chances come. */
  #base = 0;
  #lastDelayMs = 0;
  #updateAt = 0;
  #classicCreditBytes = 0;

  constructor(random: () => number) {
    this.#random = random;
  }

  push(entry: T): void {
    this.#update(entry.enteredAt);
    if (entry.ecn === Ecn.Ect1 || entry.ecn === Ecn.Ce) this.#l4s.push({ entry, wasAlone: !this.#l4s.first });
    else this.#classic.push(entry);
    this.bytes += entry.bytes;
  }

  shift(now: number): { entry: T; isSignalled: boolean } | undefined {
    this.#update(now);
    const isContended = this.#l4s.first !== undefined && this.#classic.first !== undefined;
    const l4s = isContended && this.#classicCreditBytes > 0 ? undefined : this.#l4s.shift();
    const entry = l4s?.entry ?? this.#classic.shift();
    if (!entry) return undefined;
    this.bytes -= entry.bytes;
    if (isContended) this.#classicCreditBytes += entry.bytes * (l4s ? CLASSIC_SHARE : CLASSIC_SHARE - 1);
    if (!l4s) return { entry, isSignalled: this.#random() < this.#base ** 2 };
    const isOverStep = !l4s.wasAlone && now - entry.enteredAt > STEP_MS;
    return { entry, isSignalled: isOverStep || this.#random() < COUPLING * this.#base };
  }

  /** Makes up the updates since the queues last changed, so that an idle link needs no timer. */
  #update(now: number): void {
    const oldestAt = Math.min(this.#classic.first?.enteredAt ?? now, this.#l4s.first?.entry.enteredAt ?? now);
    for (; this.#updateAt <= now; this.#updateAt += UPDATE_MS) {
      const delayMs = Math.max(0, this.#updateAt - oldestAt);
      const change = ALPHA * (delayMs - TARGET_MS) + BETA * (delayMs - this.#lastDelayMs);
      this.#base = Math.min(1, Math.max(0, this.#base + change));
      this.#lastDelayMs = delayMs;
    }
  }
}
