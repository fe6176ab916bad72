import { clamp, type SendQueue } from '../controller.js';

/** The aim: this share of packets waits longer than a frame interval. */
const LATE_SHARE = 0.042;
/** The change in the share that a frame's worth of late packets brings about. */
const GAIN = 1 / 40;
const MIN_SHARE = 0.5;
const MAX_SHARE = 0.99;

/**
 * How much of the network's rate the encoder may use (SCReAM v2 §4.4). Even frames can have nearly all of it;
 * uneven ones need room, or they wait in the send queue. The draft sets that room by rule, and this finds it.
 */
export class MediaRate {
  share = 0.9;
  /** When the network's rate will have paid for what was sent, some of which left early. */
  #paidAt = 0;
  /** What will be left over when the next frame comes, as a rate over one frame. */
  #backlogBitsPerSecond = 0;

  targetOf(networkBitsPerSecond: number): number {
    const allowed = this.share * networkBitsPerSecond;
    return Math.max(allowed / 4, allowed - this.#backlogBitsPerSecond);
  }

  onQueued({ bytes, frameIntervalMs }: SendQueue, networkBitsPerSecond: number, now: number): void {
    const drainMs = Math.max(0, this.#paidAt - now) + (8000 * bytes) / networkBitsPerSecond;
    this.#backlogBitsPerSecond = networkBitsPerSecond * Math.max(0, drainMs / frameIntervalMs - 1);
  }

  onSent(bytes: number, waitedMs: number, queue: SendQueue, networkBitsPerSecond: number, now: number): void {
    const slotMs = (8000 * bytes) / networkBitsPerSecond;
    this.#paidAt = clamp(this.#paidAt, now, now + queue.frameIntervalMs) + slotMs;
    const frames = Math.min(1, slotMs / queue.frameIntervalMs);
    const isLate = waitedMs > queue.frameIntervalMs;
    this.share = clamp(this.share + GAIN * frames * (LATE_SHARE - Number(isLate)), MIN_SHARE, MAX_SHARE);
  }
}
