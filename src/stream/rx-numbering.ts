import { defaultClockRate } from '../wire/clock-rates.js';
import type { RtpHeader } from '../wire/rtp.js';
import { difference16, difference32, MAX_DROPOUT, MAX_MISORDER, NEARBY } from '../wire/serial.js';

/** Packets that look like copies are a restart once nothing else has come for this long. */
const COPIES_MS = 1000;
const COPIES_PACKETS = 10;
/** After that long with nothing at all, a few in sequence are enough, unless they come in a burst as copies do. */
const RESUMED_MS = 80;
const RESUMED_PACKETS = 5;

/** A timestamp may be this far from where the clock puts it: ten seconds of video. */
const SLACK_TICKS = 900_000;
const MAX_TICKS_PER_MS = 96;
const MAX_TICKS_PER_PACKET = 9000;
const WINDOW_MS = 1000;
const MIN_WINDOW_MS = 100;
const PEAK_DECAY = 0.9;
/** How much faster than before a stream may have run while we heard nothing. */
const SPEED_UP = 4;

/** Where a packet falls among those before it. 'after-gap' shows a loss, and 'late' takes one back. */
export type Arrival = 'in-order' | 'after-gap' | 'late' | 'duplicate';

/** What a packet says besides its number. */
export type PacketTiming = Pick<RtpHeader, 'timestamp' | 'payloadType' | 'at'>;

/**
 * Extends one stream's sequence numbers, with the one rule that tells a restart from an outage and from reordering.
 * It goes by how timestamps and numbers have moved with the clock. Given no timing, it is the rule of RFC 3550 A.1.
 */
export class RxNumbering {
  /** It never goes back, and ends in the packet's own sixteen bits. -1 before the first packet. */
  highest = -1;
  /** The last packet followed a restart, or a gap too long to be told packet by packet. */
  isAfterBreak = false;
  /** Numbers never seen. */
  lost = 0;
  duplicates = 0;
  /** How far the last packet is behind the highest. -1 if it has no place among the others. */
  #behind = -1;
  /** The latest timestamp, which with reordered frames is not that of the latest packet. */
  #timestamp = 0;
  #windowPackets = 0;
  /** Strays or copies in a row, which may turn out to be a restart. */
  #odd: { packets: number; first: number; last: number; since: number } | undefined;
  /** Where the numbering stood before its latest restart, while packets from then may still be on their way. */
  #before: { highest: number; timestamp: number } | undefined;
  advancedAt = 0;
  #windowAt = 0;

  /** The last packet was counted as a duplicate, but is no copy: it belongs to another numbering. */
  isStray = false;
  /** The first number since the last restart. */
  lowest = 0;
  #startedAt = 0;
  #peakPacketsPerMs = 0;
  /** A bit for each recent number. It is brought up to date only at a gap: all after `#notedTo` have come. */
  #seen: Int32Array | undefined;
  #notedTo = 0;

  /** Of the last packet. NaN if it has no place among the others. */
  get extended(): number {
    return this.#behind < 0 ? Number.NaN : this.highest - this.#behind;
  }

  /** `isNoCopy`: another packet is known to have come under this number. */
  place(sequence: number, timing?: PacketTiming, isNoCopy = false): Arrival {
    this.isAfterBreak = false;
    if (this.highest < 0) return this.#start(sequence, 1, timing);
    const ahead = (sequence - this.highest) & 0xffff;
    const isLeftover = this.#before !== undefined && this.#isLeftover(sequence, timing);
    if (!isLeftover && ahead > 0 && (ahead <= NEARBY || this.#isGap(ahead, timing)))
      return this.#advance(ahead, timing);

    const step = difference16(sequence, this.highest);
    const extended = this.highest + step;
    const at = timing?.at ?? 0;
    const isInReach = !isLeftover && step <= 0 && step > -MAX_MISORDER;
    // Only a stream's first moments can be overtaken, and only by as many packets as its pace allows.
    const mostOvertaken =
      at - this.#startedAt > COPIES_MS ? 0 : NEARBY + SPEED_UP * (this.highest - this.lowest);
    const precedes = timing && this.lowest - extended > mostOvertaken ? this.lowest - extended : 0;
    const isOld =
      !isNoCopy &&
      !isLeftover &&
      !(isInReach && precedes > NEARBY) &&
      (timing ? this.#isOld(step, timing) : isInReach);
    // A frame can be overtaken by one that is shown before it, so a nearby hole is filled whatever the timestamp.
    if (isInReach && precedes <= 0 && (isOld || step >= -NEARBY) && !this.#isSeen(extended))
      return this.#fill(extended);

    const { packets, first, since } = this.#noteOdd(sequence, isOld, at);
    const span = ((sequence - first) & 0xffff) + 1;
    const hasLasted = packets >= COPIES_PACKETS && at - since >= COPIES_MS;
    const isResumed =
      since - this.advancedAt >= COPIES_MS &&
      packets >= RESUMED_PACKETS &&
      span <= 2 * packets &&
      at - since >= RESUMED_MS;
    // Two copies from before a leap of the timestamps can be in sequence by chance.
    const isLeap = timing !== undefined && !this.#fits(timing, step);
    const mayBeCopies =
      isLeap && !isNoCopy && step <= 0 && step >= -NEARBY && since - this.advancedAt < COPIES_MS;
    if (isOld ? hasLasted || isResumed : packets >= (mayBeCopies ? RESUMED_PACKETS : 2)) {
      this.isAfterBreak = true;
      this.duplicates -= packets - 1;
      this.lost += span - packets;
      return this.#start(this.highest + (ahead || 0x10000), span, timing);
    }
    // A stray fills no place in the sequence. As a duplicate it keeps the counters' sum right.
    this.isStray = !isOld || (isInReach && precedes > 0);
    this.#behind = isInReach && !this.isStray ? -step : -1;
    this.duplicates++;
    return 'duplicate';
  }

  /** Whether it belongs to the numbering before the restart, and was overtaken by the first packets of this one. */
  #isLeftover(sequence: number, timing: PacketTiming | undefined): boolean {
    if (timing && timing.at - this.#startedAt > COPIES_MS) this.#before = undefined;
    if (!timing || !this.#before || Math.abs(difference16(sequence, this.#before.highest)) > NEARBY)
      return false;
    const ticksFrom = (timestamp: number) => Math.abs(difference32(timing.timestamp, timestamp));
    return ticksFrom(this.#before.timestamp) < ticksFrom(this.#timestamp);
  }

  #isGap(ahead: number, timing: PacketTiming | undefined): boolean {
    if (!timing) return ahead < MAX_DROPOUT;
    if (ahead < MAX_DROPOUT) return this.#fits(timing, ahead);
    const ticks = difference32(timing.timestamp, this.#timestamp);
    if (ahead >= 0x10000 - MAX_DROPOUT || ticks <= 0 || !this.#fits(timing, 0)) return false;
    // A queue that empties after a stall hides the gap from the clock, but not from the timestamps.
    const gapMs = Math.max(
      timing.at - this.advancedAt,
      (1000 * ticks) / defaultClockRate(timing.payloadType),
    );
    return ahead <= SPEED_UP * Math.max(this.#peakPacketsPerMs, this.#packetsPerMs()) * gapMs;
  }

  /** Whether it can be a packet of the present numbering that comes late, or again. */
  #isOld(step: number, timing: PacketTiming): boolean {
    const ticks = difference32(timing.timestamp, this.#timestamp);
    if (step > 0 || ticks > 0) return false;
    return step > -MAX_MISORDER ? this.#fits(timing, step) : ticks < 0 && this.#fits(timing, 0);
  }

  /** Whether the timestamp could belong to a packet this many ahead, or if negative behind. */
  #fits({ timestamp, at }: PacketTiming, step: number): boolean {
    const ticks = difference32(timestamp, this.#timestamp);
    const earliest = MAX_TICKS_PER_PACKET * Math.min(0, step);
    const latest = MAX_TICKS_PER_PACKET * Math.max(0, step) + MAX_TICKS_PER_MS * (at - this.advancedAt);
    return ticks >= earliest - SLACK_TICKS && ticks <= latest + SLACK_TICKS;
  }

  #packetsPerMs(): number {
    return this.#windowPackets / Math.max(MIN_WINDOW_MS, this.advancedAt - this.#windowAt);
  }

  #noteOdd(sequence: number, isOld: boolean, at: number) {
    const step = this.#odd ? difference16(sequence, this.#odd.last) : 0;
    const follows = step > 0 && step <= (isOld ? COPIES_PACKETS : 1);
    if (!follows || !this.#odd) this.#odd = { packets: 0, first: sequence, last: sequence, since: at };
    this.#odd.packets++;
    this.#odd.last = sequence;
    return this.#odd;
  }

  #start(highest: number, span: number, timing: PacketTiming | undefined): Arrival {
    if (timing) {
      if (this.highest < 0) this.#windowAt = timing.at;
      else this.#before = { highest: this.highest, timestamp: this.#timestamp };
      this.#timestamp = timing.timestamp | 0;
      this.#startedAt = this.advancedAt = timing.at;
    }
    this.highest = highest;
    this.lowest = highest - span + 1;
    this.#notedTo = this.lowest - 1;
    this.#behind = 0;
    this.#odd = this.#seen = undefined;
    return 'in-order';
  }

  #advance(ahead: number, timing: PacketTiming | undefined): Arrival {
    if (ahead > 1) this.#noteGap(this.highest + ahead);
    this.highest += ahead;
    this.#behind = 0;
    this.#odd = undefined;
    if (timing) {
      const { timestamp, at } = timing;
      const ticks = (timestamp - this.#timestamp) | 0;
      if (ticks > 0 || ticks < -SLACK_TICKS) this.#timestamp = timestamp | 0;
      this.advancedAt = at;
      this.#windowPackets += ahead;
      if (at - this.#windowAt >= WINDOW_MS) {
        this.#peakPacketsPerMs = Math.max(PEAK_DECAY * this.#peakPacketsPerMs, this.#packetsPerMs());
        this.#windowAt = at;
        this.#windowPackets = 0;
      }
    }
    return ahead === 1 ? 'in-order' : 'after-gap';
  }

  #noteGap(extended: number): void {
    this.isAfterBreak = extended - this.highest >= MAX_DROPOUT;
    this.lost += extended - this.highest - 1;
    this.#setSeen(Math.max(this.#notedTo, extended - MAX_MISORDER) + 1, this.highest, true);
    this.#setSeen(Math.max(this.highest, extended - MAX_MISORDER) + 1, extended, false);
    this.#notedTo = extended - 1;
  }

  #fill(extended: number): Arrival {
    this.#setSeen(extended, extended, true);
    this.#behind = this.highest - extended;
    this.lost += Math.max(0, this.lowest - extended) - 1;
    this.lowest = Math.min(this.lowest, extended);
    return 'late';
  }

  #isSeen(extended: number): boolean {
    if (extended > this.#notedTo) return true;
    return ((this.#seen?.[(extended & (MAX_MISORDER - 1)) >> 5] ?? 0) & (1 << extended)) !== 0;
  }

  /** A word at a time, since one packet can open a gap of thousands. */
  #setSeen(from: number, to: number, isSeen: boolean): void {
    this.#seen ??= new Int32Array(MAX_MISORDER / 32);
    for (let at = from, bits = 0; at <= to; at += bits) {
      bits = Math.min(32 - (at & 31), to - at + 1);
      const mask = (-1 >>> (32 - bits)) << at;
      const word = (at & (MAX_MISORDER - 1)) >> 5;
      this.#seen[word] = isSeen ? this.#seen[word] | mask : this.#seen[word] & ~mask;
    }
  }
}
