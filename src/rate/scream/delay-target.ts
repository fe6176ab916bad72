import { clamp } from '../controller.js';

/** The draft has 60. Back-off starts at half the target, so this keeps a plain queue near 25 ms. */
const TARGET_LO_MS = 50;
const TARGET_HI_MS = 400;
/** A queue that stays for this long, although we have backed off to this share of our rate, is not ours. */
const PATIENCE_MS = 2000;
const STARVED_SHARE = 0.25;
const RAISE = 3;
const DECAY_MS = 20_000;

/**
 * qdelay_target. It rises when a loss-based flow fills the queue whatever we do (SCReAM v2 §4.5.4). The draft
 * raises it on loss and delay alone, and so also answers a fall in capacity with a long queue of its own.
 */
export class DelayTarget {
  ms = TARGET_LO_MS;
  /** The last time that the queue was short enough, and our rate then. */
  #calm = { at: Infinity, bitsPerSecond: 0 };
  #updatedAt = 0;

  get isRaised(): boolean {
    return this.ms > TARGET_LO_MS;
  }

  update(queueDelayMs: number, bitsPerSecond: number, minBitsPerSecond: number, now: number): void {
    this.ms = Math.max(TARGET_LO_MS, this.ms * Math.exp((this.#updatedAt - now) / DECAY_MS));
    this.#updatedAt = now;
    if (queueDelayMs > this.ms / 2 && now > this.#calm.at) {
      const isStarved =
        bitsPerSecond <= Math.max(STARVED_SHARE * this.#calm.bitsPerSecond, 1.5 * minBitsPerSecond);
      if (!isStarved || now - this.#calm.at < PATIENCE_MS) return;
      this.ms = clamp(RAISE * queueDelayMs, this.ms, TARGET_HI_MS);
    }
    this.#calm = { at: now, bitsPerSecond };
  }
}
