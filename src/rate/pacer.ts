import { checkNumber } from '../errors.js';
import { clamp, type RateController } from './controller.js';
import { Lane, type PacedPacket, USUAL_FRAME_MS } from './lane.js';

export type { PacedPacket };

const MAX_QUEUED_BYTES = 8 << 20;
/** A timer that fires late may catch up by this much. More would be a burst that the link must queue. */
const CATCH_UP_MS = 1;
/** A packet is about to miss its frame's interval when it has waited this share of it. */
const URGENT_SHARE = 0.98;
/** What passes the queue by leaves it this share of the rate at least. */
const MIN_QUEUE_SHARE = 1 / 8;
const MAX_QUEUE_MS = 300;
/** The lane of what is sent again. No SSRC is negative. */
const RESENDS = -1;

export interface PacerOptions<T extends PacedPacket> {
  controller: RateController;
  send(packet: T, waitedMs: number, now: number): void;
  /** Gets a frame that waited too long to begin, or a packet that the queue had no room for. */
  discard(packets: T[]): void;
  /** How long a frame may wait to begin. By default 300, and longer just behind a keyframe. */
  maxQueueMs?: number;
}

/** Spaces packets at a controller's rate, and shares that rate among streams by their priority. */
export class Pacer<T extends PacedPacket = PacedPacket> {
  /** @internal The rate of the packets that pass the queue by. */
  reservedBitsPerSecond = 0;

  readonly #options: PacerOptions<T>;
  readonly #queue = { bytes: 0, frameIntervalMs: USUAL_FRAME_MS };
  readonly #lanes = new Map<number, Lane<T>>();
  #service = 0;
  /** When the last packet was due, and its size. The gap after it follows the rate as that changes. */
  #lastDueAt = -Infinity;
  #lastBytes = 0;

  constructor(options: PacerOptions<T>) {
    this.#options = options;
    checkNumber('maxQueueMs', options.maxQueueMs ?? MAX_QUEUE_MS, 1);
  }

  get queuedBytes(): number {
    return this.#queue.bytes;
  }

  /** A stream of priority 2 gets twice the bytes of one of priority 1, the default, while both have some waiting. */
  setPriority(ssrc: number, priority: number): void {
    this.#lane(ssrc).priority = checkNumber('priority', priority, 1e-3, 1e3);
  }

  /** Drops what the stream has waiting, without calling `discard`. */
  removeStream(ssrc: number): void {
    this.#queue.bytes -= this.#lanes.get(ssrc)?.bytes ?? 0;
    this.#lanes.delete(ssrc);
  }

  /** Queues the packet, and sends at once whatever is due. */
  enqueue(packet: T, now: number): void {
    this.#enqueue(this.#lane(packet.ssrc), packet, now);
  }

  /** @internal A packet that is sent again goes ahead of new ones, since a receiver waits for it. */
  enqueueResend(packet: T, now: number): void {
    this.#enqueue(this.#lane(RESENDS), packet, now);
  }

  /** @internal Tells the controller of a packet that leaves without queueing. */
  passBy(bytes: number, now: number): void {
    this.#options.controller.onSent?.({ bytes, waitedMs: 0 }, this.#queue, now);
  }

  /** @internal The part of a rate that is the queue's. */
  unreserved(bitsPerSecond: number): number {
    return Math.max(bitsPerSecond - this.reservedBitsPerSecond, MIN_QUEUE_SHARE * bitsPerSecond);
  }

  /** When `advance` must next be called. Read it again after feedback has reached the controller. */
  get nextDeadline(): number {
    const controllerAt = this.#options.controller.nextDeadline ?? Infinity;
    if (this.#queue.bytes === 0) return controllerAt;
    let deadline = Math.min(controllerAt, this.#sendAt());
    for (const { expiresAt } of this.#lanes.values()) deadline = Math.min(deadline, expiresAt);
    return deadline;
  }

  advance(now: number): void {
    const { controller } = this.#options;
    if (now >= (controller.nextDeadline ?? Infinity)) controller.advance?.(now);
    this.#sendDue(now);
  }

  #enqueue(lane: Lane<T>, packet: T, now: number): void {
    const wasEmpty = lane.bytes === 0;
    if (this.#queue.bytes + packet.bytes > MAX_QUEUED_BYTES || !lane.push(packet, now)) {
      this.#options.discard([packet]);
      return;
    }
    // Time spent with nothing to send earns neither a burst nor a larger share.
    if (this.#queue.bytes === 0 && this.#dueAt() < now) {
      this.#lastDueAt = now;
      this.#lastBytes = 0;
    }
    if (wasEmpty) lane.service = Math.max(lane.service, this.#service);
    this.#queue.bytes += packet.bytes;
    this.#findFrameInterval();
    this.#options.controller.onQueued?.(this.#queue, now);
    this.#sendDue(now);
  }

  #sendDue(now: number): void {
    const { controller } = this.#options;
    for (let lane = this.#next(now); lane && this.#sendAt() <= now; lane = this.#next(now)) {
      const { packet, queuedAt } = lane.take(now);
      this.#lastDueAt = Math.max(this.#dueAt(), now - CATCH_UP_MS);
      this.#lastBytes = packet.bytes;
      if (lane !== this.#lanes.get(RESENDS)) this.#service = lane.service;
      lane.service += packet.bytes / lane.priority;
      this.#queue.bytes -= packet.bytes;
      controller.onSent?.({ bytes: packet.bytes, waitedMs: now - queuedAt }, this.#queue, now);
      if (lane.bytes === 0) this.#findFrameInterval();
      this.#options.send(packet, now - queuedAt, now);
    }
  }

  /** Only streams with packets waiting count, so that slides do not excuse a camera's backlog. */
  #findFrameInterval(): void {
    let longestMs = 0;
    for (const [ssrc, { bytes, frameIntervalMs }] of this.#lanes)
      if (ssrc !== RESENDS && bytes > 0) longestMs = Math.max(longestMs, frameIntervalMs, 1);
    if (longestMs > 0) this.#queue.frameIntervalMs = longestMs;
  }

  /** What leaves early is paid for by the packets after it, as `#lastDueAt` keeps to the pace. */
  #sendAt(): number {
    const dueAt = this.#dueAt();
    const urgentAt = this.#oldestAt() + URGENT_SHARE * this.#queue.frameIntervalMs;
    return clamp(urgentAt, dueAt - (this.#options.controller.maxBurstMs ?? 0), dueAt);
  }

  #oldestAt(): number {
    let oldestAt = Infinity;
    for (const lane of this.#lanes.values()) oldestAt = Math.min(oldestAt, lane.oldestAt);
    return oldestAt;
  }

  #dueAt(): number {
    const bitsPerSecond = this.unreserved(this.#options.controller.pacingBitsPerSecond);
    return bitsPerSecond > 0 ? this.#lastDueAt + (8000 * this.#lastBytes) / bitsPerSecond : Infinity;
  }

  #next(now: number): Lane<T> | undefined {
    if (this.#queue.bytes === 0) return undefined;
    let next: Lane<T> | undefined;
    for (const lane of this.#lanes.values()) {
      while (now >= lane.expiresAt) this.#discardFrame(lane);
      if (lane.bytes > 0 && (!next || lane.service < next.service)) next = lane;
    }
    const resends = this.#lanes.get(RESENDS);
    return resends?.bytes ? resends : next;
  }

  #discardFrame(lane: Lane<T>): void {
    const frame = lane.dropFrame();
    for (const { bytes } of frame) this.#queue.bytes -= bytes;
    this.#options.discard(frame);
  }

  #lane(ssrc: number): Lane<T> {
    let lane = this.#lanes.get(ssrc);
    if (!lane) {
      const { maxQueueMs } = this.#options;
      lane = new Lane(maxQueueMs ?? MAX_QUEUE_MS, maxQueueMs === undefined && ssrc !== RESENDS);
      this.#lanes.set(ssrc, lane);
    }
    return lane;
  }
}
