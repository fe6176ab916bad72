import { checkInteger, checkNumber } from '../errors.js';
import type { Departure } from '../path/history.js';
import type { BreakerStreamOptions } from './types.js';

/** Tf looks back ten seconds (RFC 8083 §3), here in slots of one second. */
const GAP_SLOTS = 10;
const SLOT_MS = 1000;
const GROUPS = 4;
const MAX_FRAME_GROUP = 1000;

export function checkStreamOptions({ frameIntervalMs = 0, frameGroupSize = 1 }: BreakerStreamOptions): void {
  checkNumber('frameIntervalMs', frameIntervalMs, 0);
  checkInteger('frameGroupSize', frameGroupSize, 1, MAX_FRAME_GROUP);
}

/** RFC 8083 §3's Tf, G and s for one stream, which go by its frames. Recording a packet allocates nothing. */
export class FrameMeter {
  #packets = 0;
  #bytes = 0;
  /** As a signed number, which needs no object of its own. */
  #timestamp = 0;
  /** Frames that the present group of G still lacks. */
  #framesLeft = 0;
  #slot = 0;
  frameStartedAt = 0;
  #longestGapMs = 0;
  #lastGapMs = 0;
  /** If the last gap was as long as a mute, the shorter of the last two. */
  #slowGapMs = 0;

  readonly frameGroupSize: number;
  /** Tf, where the application has stated it. */
  readonly statedIntervalMs: number | undefined;
  /** Of the slots before the present one. */
  readonly #longestGapsMs = new Array<number>(GAP_SLOTS).fill(0);
  /** Two earlier moments, a slot or more apart, and the bytes sent by then. */
  #olderAt = 0;
  #olderBytes = 0;
  newerAt = 0;
  #newerBytes = 0;
  /** The totals of packets and of bytes, in pairs, at the start of each of the last four groups. */
  readonly #totalsAtGroup = new Array<number>(2 * GROUPS).fill(0);
  #oldestGroup = 0;

  constructor({ frameIntervalMs, frameGroupSize = 1 }: BreakerStreamOptions) {
    this.statedIntervalMs = frameIntervalMs;
    this.frameGroupSize = frameGroupSize;
  }

  /** `timestamp` is signed. */
  record(timestamp: number, departure: Departure): void {
    if (this.#packets === 0 || timestamp !== this.#timestamp) this.#startFrame(departure);
    this.#timestamp = timestamp;
    this.#packets++;
    this.#bytes += departure.bytes;
  }

  /** Tf. A gap of over ten seconds is a mute, and no frame interval, unless the one before was as long. */
  get frameIntervalMs(): number {
    return this.statedIntervalMs ?? Math.max(this.#slowGapMs, this.#longestGapMs, ...this.#longestGapsMs);
  }

  /** s: the mean over the last four groups of G frames, the present one included. */
  get packetBytes(): number {
    const totals = this.#totalsAtGroup;
    return (
      (this.#bytes - totals[this.#oldestGroup + 1]) / Math.max(1, this.#packets - totals[this.#oldestGroup])
    );
  }

  /** Over the last second or two of sending. */
  bitsPerSecond(lastSentAt: number): number {
    return (8000 * (this.#bytes - this.#olderBytes)) / Math.max(1, lastSentAt - this.#olderAt);
  }

  #startFrame({ at: now }: Departure): void {
    const slot = Math.floor(now / SLOT_MS);
    if (this.#packets === 0) {
      this.frameStartedAt = this.#olderAt = this.newerAt = now;
      this.#slot = slot;
    }
    if (now - this.newerAt >= SLOT_MS) {
      this.#olderAt = this.newerAt;
      this.#olderBytes = this.#newerBytes;
      this.newerAt = now;
      this.#newerBytes = this.#bytes;
    }
    if (this.#framesLeft-- === 0) this.#startGroup();
    if (slot !== this.#slot) this.#enterSlot(slot);
    const gapMs = now - this.frameStartedAt;
    const isMute = gapMs > GAP_SLOTS * SLOT_MS;
    if (!isMute) this.#longestGapMs = Math.max(this.#longestGapMs, gapMs);
    this.#slowGapMs = isMute ? Math.min(gapMs, this.#lastGapMs) : 0;
    this.#lastGapMs = gapMs;
    this.frameStartedAt = now;
  }

  #startGroup(): void {
    const totals = this.#totalsAtGroup;
    totals[this.#oldestGroup] = this.#packets;
    totals[this.#oldestGroup + 1] = this.#bytes;
    this.#oldestGroup = (this.#oldestGroup + 2) % totals.length;
    this.#framesLeft = this.frameGroupSize - 1;
  }

  #enterSlot(slot: number): void {
    const gaps = this.#longestGapsMs;
    gaps[this.#slot % GAP_SLOTS] = this.#longestGapMs;
    for (let next = Math.max(this.#slot, slot - GAP_SLOTS) + 1; next <= slot; next++)
      gaps[next % GAP_SLOTS] = 0;
    this.#slot = slot;
    this.#longestGapMs = 0;
  }
}
