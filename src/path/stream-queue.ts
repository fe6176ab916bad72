import { Fifo } from '../collections/fifo.js';

export const USUAL_FRAME_MS = 20;
const MAX_QUEUE_MS = 300;
/** One longer gap between two frames is a pause. Two in a row are a slow source's frame interval. */
const LONGEST_FRAME_MS = 250;
/** A source that never changes its timestamp has a new frame this often. */
const MAX_FRAME_SPAN_MS = 1000;
/** A frame of this many times the usual size is taken for a keyframe. */
const KEYFRAME_FACTOR = 3;
const MAX_GRACE_MS = 2000;
/** The frames behind a keyframe have this many times its duration to catch up. */
const CATCH_UP_FACTOR = 4;

interface Frame {
  readonly timestamp: number;
  readonly queuedAt: number;
  /** When its first packet left. */
  begunAt: number | undefined;
  bytes: number;
  isEnded: boolean;
  isDropped: boolean;
}

export interface Queued<T> {
  readonly packet: T;
  readonly bytes: number;
  readonly queuedAt: number;
}

/** One stream's packets that wait for the pacer. It knows frames, since a part of one gives no picture. */
export class StreamQueue<T> {
  priority = 1;
  /** Bytes sent, divided by priority. The stream with the least goes next. */
  service = 0;
  bytes = 0;
  frameIntervalMs = USUAL_FRAME_MS;
  readonly #media = new Fifo<Queued<T> & { readonly frame: Frame }>();
  /** These go first, since a receiver waits for them. */
  readonly #resends = new Fifo<Queued<T>>();
  /** A limit that the application has given holds behind a keyframe too. */
  readonly #fixedWaitMs: number | undefined;
  #newest: Frame | undefined;
  #leaving: Frame | undefined;
  #usualFrameBytes = 0;
  #lastGapMs = 0;
  /** Discarding the frames that a keyframe has held up would only call for another keyframe. */
  #grace = { ms: 0, until: -Infinity };

  constructor(maxQueueMs: number | undefined) {
    this.#fixedWaitMs = maxQueueMs;
  }

  /** When the oldest new packet was queued, and the oldest that is sent again. Infinity where there is none. */
  get mediaAt(): number {
    return this.#media.first?.queuedAt ?? Infinity;
  }

  get resendAt(): number {
    return this.#resends.first?.queuedAt ?? Infinity;
  }

  /** When something has waited too long. A frame that has begun to leave never has. */
  get expiresAt(): number {
    const frame = this.#media.first?.frame;
    const since = frame && frame.begunAt === undefined ? frame.queuedAt : Infinity;
    const graceMs = since < this.#grace.until ? this.#grace.ms : 0;
    return Math.min(since + graceMs, this.resendAt) + (this.#fixedWaitMs ?? MAX_QUEUE_MS);
  }

  /** Packets in a row that share a timestamp are a frame, up to a marker. False for the rest of one that was dropped. */
  push(
    packet: T,
    bytes: number,
    { timestamp, marker }: { timestamp: number; marker?: boolean },
    now: number,
  ): boolean {
    const newest = this.#newest;
    const isSame =
      newest?.timestamp === timestamp && !newest.isEnded && now - newest.queuedAt < MAX_FRAME_SPAN_MS;
    const frame = isSame ? newest : this.#startFrame(timestamp, now);
    frame.isEnded = marker === true;
    if (frame.isDropped) return false;
    frame.bytes += bytes;
    this.bytes += bytes;
    this.#media.push({ packet, bytes, queuedAt: now, frame });
    return true;
  }

  pushResend(packet: T, bytes: number, now: number): void {
    this.bytes += bytes;
    this.#resends.push({ packet, bytes, queuedAt: now });
  }

  /** After a collision, since they were asked for under the old SSRC. */
  dropResends(): void {
    for (let entry = this.#resends.shift(); entry; entry = this.#resends.shift()) this.bytes -= entry.bytes;
  }

  take(now: number): Queued<T> {
    const frame = this.#resends.first ? undefined : this.#media.first?.frame;
    if (frame) this.#noteLeaving(frame, now);
    const entry = (frame ? this.#media : this.#resends).shift() as Queued<T>;
    this.bytes -= entry.bytes;
    return entry;
  }

  /** At `expiresAt`: one packet that was to be sent again, or a whole frame. */
  dropExpired(now: number): T[] {
    if (now >= this.resendAt + (this.#fixedWaitMs ?? MAX_QUEUE_MS)) return [this.take(now).packet];
    const media = this.#media;
    const packets: T[] = [];
    const frame = media.first?.frame;
    for (let entry = media.first; entry && entry.frame === frame; entry = media.first) {
      media.shift();
      entry.frame.isDropped = true;
      this.bytes -= entry.bytes;
      packets.push(entry.packet);
    }
    return packets;
  }

  #noteLeaving(frame: Frame, now: number): void {
    if (frame.begunAt === undefined) {
      frame.begunAt = now;
      this.#usualFrameBytes += ((this.#leaving?.bytes ?? 0) - this.#usualFrameBytes) / 8;
      this.#leaving = frame;
    }
    if (this.#fixedWaitMs !== undefined || frame.bytes <= KEYFRAME_FACTOR * this.#usualFrameBytes) return;
    const ms = Math.min(now - frame.begunAt, MAX_GRACE_MS);
    if (ms > this.#grace.ms || now > this.#grace.until)
      this.#grace = { ms, until: now + CATCH_UP_FACTOR * ms };
  }

  #startFrame(timestamp: number, now: number): Frame {
    const before = this.#newest;
    if (before && before.timestamp !== timestamp) {
      const gapMs = now - before.queuedAt;
      const shorterMs = Math.min(gapMs, this.#lastGapMs);
      this.#lastGapMs = gapMs;
      if (Math.max(shorterMs, this.frameIntervalMs) > LONGEST_FRAME_MS) this.frameIntervalMs = shorterMs;
      else if (gapMs <= LONGEST_FRAME_MS) this.frameIntervalMs += (gapMs - this.frameIntervalMs) / 8;
    }
    this.#newest = {
      timestamp,
      queuedAt: now,
      begunAt: undefined,
      bytes: 0,
      isEnded: false,
      isDropped: false,
    };
    return this.#newest;
  }
}
