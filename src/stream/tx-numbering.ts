import { SequenceRing } from '../collections/sequence-ring.js';
import type { StreamHistory } from '../path/history.js';
import { fingerprint, type Packet } from '../wire/packet.js';
import { difference16, difference32, extendNear, extendUpTo, NEARBY } from '../wire/serial.js';

const MIN_REMEMBERED = 512;
const MAX_REMEMBERED = 32_768;
/** A packet that fills a hole may be ten seconds of video older than the newest. */
const MAX_LATE_TICKS = 900_000;
/** Or, if it is nearby, a second newer: a frame can be overtaken by one that is shown before it. */
const MAX_EARLY_TICKS = 90_000;

/**
 * Decides the numbers of one SSRC's packets, so that they never go back and none serves two payloads. Under SRTP
 * either would be fatal (RFC 3711 §3.3.2, §9.1). `next` and `place` give an extended number, which is SRTP's index.
 */
export class TxNumbering {
  /** What is added to the number of a forwarded packet. */
  offset = 0;
  /** The last packet that was placed has had its number before. */
  placedCopy = false;
  readonly #history: StreamHistory;
  /** The fingerprint of the packet that each recent number has served, or 0. */
  #prints: SequenceRing<Int32Array> | undefined;
  /** Those of the last packets before the source jumped ahead, newest first. Their copies may still come. */
  #beforeJump: { highest: number; prints: number[] } | undefined;
  /** Where a new stream would like to begin. */
  #wanted: number | undefined;
  /** Of the highest packet. */
  #timestamp = 0;
  #earlierOffset = 0;
  /** The source's own number, before it last jumped or started over. */
  #leftAt: number | undefined;

  constructor(history: StreamHistory) {
    this.#history = history;
  }

  /** For a new stream. Its first packet takes this number, unless that would be going back. */
  begin(sequence: number | undefined, offset = 0): void {
    this.#wanted = sequence;
    this.offset = offset;
  }

  /** Whether it is one of our own packets, come back. */
  isCopy(packet: Packet): boolean {
    return this.#printOf(extendUpTo(packet.sequence, this.#history.highest)) === fingerprint(packet);
  }

  next(packet: Packet): number {
    const { highest, numbers } = this.#history;
    const wanted = this.#wanted;
    const step = wanted === undefined ? 1 : Math.max(1, difference16(wanted, highest));
    return this.#use(numbers === 0 ? (wanted ?? 0) : highest + step, fingerprint(packet), packet);
  }

  /** A packet that has a number already keeps it, gaps and all, until its source goes back to numbers that are spent. */
  place(packet: Packet): number {
    const { highest, numbers } = this.#history;
    const { sequence } = packet;
    const print = fingerprint(packet);
    if (numbers === 0) return this.#use((sequence + this.offset) & 0xffff, print, packet);

    // A packet sent again may be the source's, from before or after a restart, or a copy of what left here.
    for (let i = 0; i < 3; i++) {
      const earlier = extendNear(
        sequence + (i === 0 ? this.offset : i === 1 ? this.#earlierOffset : 0),
        highest,
      );
      if (earlier <= highest && this.#printOf(earlier) === print) {
        this.placedCopy = true;
        return earlier;
      }
    }
    const extended = extendNear(sequence + this.offset, highest);
    // A packet that the source's restart has overtaken is no second jump, and neither is the way back from it.
    const isFar = extended - highest > NEARBY;
    const isReturn =
      isFar && this.#leftAt !== undefined && Math.abs(difference16(sequence, this.#leftAt)) <= NEARBY;
    const keepsNumber = extended > highest ? !isReturn : this.#fillsHole(extended, packet);
    if (isFar || !keepsNumber) this.#leftAt = highest - this.offset;
    if (keepsNumber) return this.#use(extended, print, packet);
    this.#earlierOffset = this.offset;
    this.offset = (highest + 1 - sequence) & 0xffff;
    return this.#use(highest + 1, print, packet);
  }

  #use(extended: number, print: number, { timestamp }: Packet): number {
    const { highest, capacity, numbers } = this.#history;
    this.#prints ??= new SequenceRing(Int32Array, 1, MAX_REMEMBERED, MIN_REMEMBERED);
    if (numbers > 0 && extended - highest > NEARBY)
      this.#beforeJump = {
        highest,
        prints: Array.from({ length: NEARBY }, (_, i) => this.#printOf(highest - i)),
      };
    // It remembers as far back as the history does.
    this.#prints.admit(extended, extended - capacity + 1);
    this.#prints.cells[this.#prints.slot(extended)] = print;
    if (extended > highest) this.#timestamp = timestamp | 0;
    this.#wanted = undefined;
    this.placedCopy = false;
    return extended;
  }

  #fillsHole(extended: number, { timestamp }: Packet): boolean {
    const { highest, first } = this.#history;
    const { lowest, capacity } = this.#prints as SequenceRing<Int32Array>;
    const isForgotten = extended < lowest && (lowest > first || highest - extended >= capacity);
    if (isForgotten || this.#printOf(extended) !== 0) return false;
    const ageTicks = difference32(this.#timestamp, timestamp);
    const mayBeNewer = highest - extended <= NEARBY && extended > first;
    return ageTicks <= MAX_LATE_TICKS && ageTicks >= (mayBeNewer ? -MAX_EARLY_TICKS : 0);
  }

  #printOf(extended: number): number {
    const prints = this.#prints;
    if (prints?.has(extended)) return prints.cells[prints.slot(extended)];
    return this.#beforeJump?.prints[this.#beforeJump.highest - extended] ?? 0;
  }

  /** Reads where the next fingerprint will go, to have that in the cache. */
  peekNext(): number {
    const prints = this.#prints;
    return prints ? prints.cells[prints.slot(prints.highest + 1)] : 0;
  }
}
