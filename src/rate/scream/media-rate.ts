import { clamp, type SendQueue } from '../controller.js';

/** The aim: this share of packets waits longer than `LATE_FRAMES` of a frame interval. */
const LATE_SHARE = 0.04;
const LATE_FRAMES = 0.99;
/** The change in the share that a frame's worth of late packets brings about. */
const GAIN = 1 / 40;
const MIN_SHARE = 0.5;
/** The most of a large frame that is pushed into the network's queue, as time at the network's rate. */
const LEND_MS = 2;

/**
 * How much of the network's rate the encoder may use (SCReAM v2 §4.4). Even frames can have nearly all of it;
 * uneven ones need room, or they wait in the send queue. The draft sets that room by rule, and this finds it.
 */
export class MediaRate {
  share = 0.9;
  /** What will still be queued when the next frame comes, as a rate over one frame. */
  #backlogBitsPerSecond = 0;
  #hurryBitsPerSecond = 0;

  targetOf(networkBitsPerSecond: number): number {
    const allowed = this.share * networkBitsPerSecond;
    return Math.max(allowed / 4, allowed - this.#backlogBitsPerSecond);
  }

  /** A frame too large for its interval leaves a little faster, and so lends the network's queue a part of itself. */
  pacingOf(networkBitsPerSecond: number): number {
    return networkBitsPerSecond + this.#hurryBitsPerSecond;
  }

  onQueued(queue: SendQueue, networkBitsPerSecond: number): void {
    this.#backlogBitsPerSecond = Math.max(
      0,
      (8000 * queue.bytes) / queue.frameIntervalMs - networkBitsPerSecond,
    );
    this.#hurryBitsPerSecond = Math.min(
      this.#backlogBitsPerSecond,
      (networkBitsPerSecond * LEND_MS) / queue.frameIntervalMs,
    );
  }

  onSent(bytes: number, waitedMs: number, queue: SendQueue, networkBitsPerSecond: number): void {
    const frames = Math.min(1, (8000 * bytes) / networkBitsPerSecond / queue.frameIntervalMs);
    const isLate = waitedMs > LATE_FRAMES * queue.frameIntervalMs;
    this.share = clamp(this.share + GAIN * frames * (LATE_SHARE - Number(isLate)), MIN_SHARE, 1);
  }
}
