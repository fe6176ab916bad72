import { clamp, type RateController } from '../rate/controller.js';
import { type Queued, type StreamQueue, USUAL_FRAME_MS } from './stream-queue.js';

const MAX_QUEUED_BYTES = 8 << 20;
/** A timer that fires late may catch up by this much. More would be a burst that the link must queue. */
const CATCH_UP_MS = 1;
/** A packet is about to miss its frame's interval when it has waited this share of it. */
const URGENT_SHARE = 0.98;
/** What passes the queues by leaves them this share of the rate at least. */
const MIN_QUEUE_SHARE = 1 / 8;

export const queueShare = (bitsPerSecond: number, reservedBitsPerSecond: number): number =>
  Math.max(bitsPerSecond - reservedBitsPerSecond, MIN_QUEUE_SHARE * bitsPerSecond);

/**
 * Spaces packets at a controller's rate, and shares that rate among streams by their priority. It holds no packets: it
 * names the stream whose turn it is.
 */
export class Pacer<T, Stream extends { readonly queue: StreamQueue<T> }> {
  readonly controller: RateController;
  /** The rate of the packets that pass the queues by. */
  reservedBitsPerSecond = 0;
  #streams: readonly Stream[] = [];
  /** All the queues as one, as the controller sees them. `#survey` writes these three. */
  readonly #total = { bytes: 0, frameIntervalMs: USUAL_FRAME_MS };
  #oldestAt = Infinity;
  #expiresAt = Infinity;
  #service = 0;
  /** When the last packet was due, and its size. The gap after it follows the rate as that changes. */
  #lastDueAt = -Infinity;
  #lastBytes = 0;

  constructor(controller: RateController) {
    this.controller = controller;
  }

  get queuedBytes(): number {
    return this.#total.bytes;
  }

  /** When `next` may name a stream, or the controller wants its turn. */
  get deadline(): number {
    const controllerAt = this.controller.nextDeadline ?? Infinity;
    return this.#total.bytes === 0 ? controllerAt : Math.min(controllerAt, this.#sendAt(), this.#expiresAt);
  }

  /** Call it again when one of them has a new queue. */
  setStreams(streams: readonly Stream[]): void {
    this.#streams = streams;
    this.#survey();
  }

  hasRoomFor(bytes: number): boolean {
    return this.#total.bytes + bytes <= MAX_QUEUED_BYTES;
  }

  /** A packet of this size has joined the stream's queue. */
  queued({ queue }: Stream, bytes: number, now: number): void {
    // Time spent with nothing to send earns neither a burst nor a larger share.
    if (this.#total.bytes === 0 && this.#dueAt() < now) {
      this.#lastDueAt = now;
      this.#lastBytes = 0;
    }
    if (queue.bytes === bytes) queue.service = Math.max(queue.service, this.#service);
    this.#survey();
    this.controller.onQueued?.(this.#total, now);
  }

  /** Tells the controller of a packet that leaves without queueing. */
  passedBy(bytes: number, now: number): void {
    this.controller.onSent?.({ bytes, waitedMs: 0 }, this.#total, now);
  }

  advance(now: number): void {
    if (now >= (this.controller.nextDeadline ?? Infinity)) this.controller.advance?.(now);
  }

  /** The stream that must `drop` what has expired, or else the one that may `take` a packet now. */
  next(now: number): Stream | undefined {
    if (this.#total.bytes === 0 || (now < this.#expiresAt && now < this.#sendAt())) return undefined;
    let next: Stream | undefined;
    for (const stream of this.#streams) {
      const { queue } = stream;
      if (queue.bytes === 0) continue;
      if (now >= queue.expiresAt) return stream;
      if (!next || (queue.resendAt - next.queue.resendAt || queue.service - next.queue.service) < 0)
        next = stream;
    }
    return next;
  }

  drop({ queue }: Stream, now: number): T[] {
    const packets = queue.dropExpired(now);
    this.#survey();
    return packets;
  }

  take({ queue }: Stream, now: number): Queued<T> {
    const isResend = queue.resendAt < Infinity;
    const entry = queue.take(now);
    const { bytes, queuedAt } = entry;
    this.#lastDueAt = Math.max(this.#dueAt(), now - CATCH_UP_MS);
    this.#lastBytes = bytes;
    if (!isResend) {
      this.#service = queue.service;
      queue.service += bytes / queue.priority;
    }
    this.#total.bytes -= bytes;
    this.controller.onSent?.({ bytes, waitedMs: now - queuedAt }, this.#total, now);
    this.#survey();
    return entry;
  }

  #survey(): void {
    let bytes = 0;
    let longestFrameMs = 0;
    this.#oldestAt = this.#expiresAt = Infinity;
    for (const { queue } of this.#streams) {
      if (queue.bytes === 0) continue;
      bytes += queue.bytes;
      this.#oldestAt = Math.min(this.#oldestAt, queue.mediaAt, queue.resendAt);
      this.#expiresAt = Math.min(this.#expiresAt, queue.expiresAt);
      // Only streams with frames waiting count, so that slides do not excuse a camera's backlog.
      if (queue.mediaAt < Infinity) longestFrameMs = Math.max(longestFrameMs, queue.frameIntervalMs, 1);
    }
    this.#total.bytes = bytes;
    if (longestFrameMs > 0) this.#total.frameIntervalMs = longestFrameMs;
  }

  /** What leaves early is paid for by the packets after it, as `#lastDueAt` keeps to the pace. */
  #sendAt(): number {
    const dueAt = this.#dueAt();
    const urgentAt = this.#oldestAt + URGENT_SHARE * this.#total.frameIntervalMs;
    return clamp(urgentAt, dueAt - (this.controller.maxBurstMs ?? 0), dueAt);
  }

  #dueAt(): number {
    const bitsPerSecond = queueShare(this.controller.pacingBitsPerSecond, this.reservedBitsPerSecond);
    return bitsPerSecond > 0 ? this.#lastDueAt + (8000 * this.#lastBytes) / bitsPerSecond : Infinity;
  }
}
