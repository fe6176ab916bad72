import { checkNumber } from '../errors.js';
import { Pacer as PathPacer } from '../path/pacer.js';
import { StreamQueue } from '../path/stream-queue.js';
import type { RateController } from '../rate/controller.js';

export interface PacedPacket {
  ssrc: number;
  /** The RTP timestamp. Packets in a row that share one are a frame, which is sent or discarded as a whole. */
  timestamp: number;
  bytes: number;
  /** Ends its frame, whatever the next timestamp. */
  marker?: boolean;
}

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
  readonly #options: PacerOptions<T>;
  readonly #pacer: PathPacer<T, { queue: StreamQueue<T> }>;
  readonly #streams = new Map<number, { queue: StreamQueue<T> }>();

  constructor(options: PacerOptions<T>) {
    if (options.maxQueueMs != null) checkNumber('maxQueueMs', options.maxQueueMs, 1);
    this.#options = options;
    this.#pacer = new PathPacer(options.controller);
  }

  get queuedBytes(): number {
    return this.#pacer.queuedBytes;
  }

  /** A stream of priority 2 gets twice the bytes of one of priority 1, the default, while both have some waiting. */
  setPriority(ssrc: number, priority: number): void {
    this.#streamOf(ssrc).queue.priority = checkNumber('priority', priority, 1e-3, 1e3);
  }

  /** Drops what the stream has waiting, without calling `discard`. */
  removeStream(ssrc: number): void {
    if (this.#streams.delete(ssrc)) this.#pacer.setStreams([...this.#streams.values()]);
  }

  /** Queues the packet, and sends at once whatever is due. */
  enqueue(packet: T, now: number): void {
    const stream = this.#streamOf(packet.ssrc);
    if (this.#pacer.hasRoomFor(packet.bytes) && stream.queue.push(packet, packet.bytes, packet, now)) {
      this.#pacer.queued(stream, packet.bytes, now);
      this.#sendDue(now);
    } else {
      this.#options.discard([packet]);
    }
  }

  /** When `advance` must next be called. Read it again after feedback has reached the controller. */
  get nextDeadline(): number {
    return this.#pacer.deadline;
  }

  advance(now: number): void {
    this.#pacer.advance(now);
    this.#sendDue(now);
  }

  #sendDue(now: number): void {
    const pacer = this.#pacer;
    for (let stream = pacer.next(now); stream; stream = pacer.next(now)) {
      if (now >= stream.queue.expiresAt) {
        this.#options.discard(pacer.drop(stream, now));
      } else {
        const { packet, queuedAt } = pacer.take(stream, now);
        this.#options.send(packet, now - queuedAt, now);
      }
    }
  }

  #streamOf(ssrc: number): { queue: StreamQueue<T> } {
    let stream = this.#streams.get(ssrc);
    if (!stream) {
      stream = { queue: new StreamQueue(this.#options.maxQueueMs) };
      this.#pacer.setStreams([...this.#streams.set(ssrc, stream).values()]);
    }
    return stream;
  }
}
