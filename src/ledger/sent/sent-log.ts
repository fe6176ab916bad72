import type { Ecn } from '../../marks.js';
import type { PacketResult } from '../../packet-results.js';
import type { RtpHeader } from '../../wire/rtp.js';
import { MAX_DROPOUT } from '../received/received-sequence.js';
import { SequenceRing } from '../sequence-ring.js';

const MAX_PACKETS = 32_768;
const LOOK_AHEAD = 16;

/** What feedback has said of a packet so far. */
export const Fate = { Unsent: 0, InFlight: 1, Missing: 2, Lost: 3, Received: 4 } as const;
export type Fate = (typeof Fate)[keyof typeof Fate];

const SENT_AT = 0;
const INDEX = 1;
const BYTES_THROUGH = 2;
const ORDINAL = 3;
/** From the lowest bit: three for the fate, two for the mark, the three flags, and then the size. */
const FACTS = 4;
const WIDTH = 5;
const FATE_MASK = 0b111;
const MARK_SHIFT = 3;
const RESENT = 1 << 5;
const OUT_OF_TURN = 1 << 6;
const REPAIRED = 1 << 7;
const BYTES_SHIFT = 8;

/** Packets, indexed by their mark. */
export type ByMark = [notEct: number, ect1: number, ect0: number, ce: number];

export const noPackets = (): ByMark => [0, 0, 0, 0];

/** What the logs of one 5-tuple share. */
export interface LogBook {
  /** Over all streams. The first is the index of the next packet. */
  packets: number;
  bytes: number;
  /** An entry is kept until reports have passed it by the first of these, and for the second at most. */
  readonly marginMs: number;
  readonly keepMs: number;
}

/** One entry for each recent packet of a stream, by extended sequence number. Adding one allocates nothing. */
export class SentLog {
  readonly ssrc: number;
  /** The number of the first packet. */
  first = Number.NaN;
  highest = Number.NaN;
  /** How many numbers have been used. A packet sent again uses none. */
  numbers = 0;
  /** What `numbers` was once the last packet out of turn had left. */
  lastOutOfTurn = 0;
  /** When the packet left that the slowest reporter has reached. */
  coveredAt = -Infinity;
  /** The highest number that feedback has given a fate. */
  settled = -Infinity;
  /** Each takes a loss out of the receiver's count, though the path did lose that packet. */
  repairs = 0;

  /** No report needs the entries up to this one. */
  #spentTo = -Infinity;
  readonly #book: LogBook;
  #ring = new SequenceRing(Float64Array, WIDTH, MAX_PACKETS);

  constructor(ssrc: number, book: LogBook) {
    this.ssrc = ssrc;
    this.#book = book;
  }

  /** The oldest number that is still held. */
  get lowest(): number {
    return this.#ring.isEmpty ? this.highest + 1 : this.#ring.lowest;
  }

  /** A receiver can then take every hole that it sees for the path's doing. */
  get isGapless(): boolean {
    return this.numbers === this.highest - this.first + 1 && this.lastOutOfTurn === 0;
  }

  get capacity(): number {
    return this.#ring.capacity;
  }

  /** `sequence` is extended, or NaN for a packet that has no place. */
  add(header: RtpHeader, sequence: number, mark: Ecn): void {
    const { packetBytes, at: now } = header;
    const book = this.#book;
    const ring = this.#ring;
    book.packets++;
    book.bytes += packetBytes;
    if (Number.isNaN(sequence)) return;
    if (this.numbers === 0) this.first = this.highest = sequence;
    // Holding on to what came before a jump would cost room for all the numbers that it skipped.
    if (sequence - this.highest >= MAX_DROPOUT) ring.reset();
    if (!ring.admit(sequence, this.#keepsOldest(sequence, header) ? ring.lowest : sequence)) return;

    const { cells } = ring;
    const slot = ring.slot(sequence);
    if (sequence <= this.highest && cells[slot + FACTS] !== 0) {
      // Feedback cannot tell two copies apart, so the first stands.
      cells[slot + FACTS] |= RESENT;
      return;
    }
    for (let hole = Math.max(this.highest + 1, ring.lowest); hole < sequence; hole++)
      cells[ring.slot(hole) + SENT_AT] = now;
    const turn = sequence < this.highest ? OUT_OF_TURN : 0;
    cells[slot + SENT_AT] = now;
    cells[slot + INDEX] = book.packets - 1;
    cells[slot + BYTES_THROUGH] = book.bytes;
    cells[slot + ORDINAL] = ++this.numbers;
    cells[slot + FACTS] = Fate.InFlight | (mark << MARK_SHIFT) | turn | (packetBytes << BYTES_SHIFT);
    if (turn) this.lastOutOfTurn = this.numbers;
    else this.highest = sequence;
  }

  /** In place of `add`, for a log that has no entries and no gaps. */
  protected assumeSentTo(sequence: number): void {
    if (this.numbers === 0) this.first = this.highest = sequence;
    if (sequence > this.highest) this.highest = sequence;
    this.numbers = this.highest - this.first + 1;
  }

  /** Lets go of the entries, for a stream that nobody will report on. */
  release(): void {
    this.#ring = new SequenceRing(Float64Array, WIDTH, MAX_PACKETS);
  }

  /** False only where it is certain. */
  mayHaveSent(sequence: number): boolean {
    return sequence >= this.first && (sequence < this.lowest || this.fateOf(sequence) !== Fate.Unsent);
  }

  /** A packet that is no longer held reads as unsent. */
  fateOf(sequence: number): Fate {
    return (this.#field(sequence, FACTS) & FATE_MASK) as Fate;
  }

  setFate(sequence: number, fate: Fate): void {
    const facts = this.#field(sequence, FACTS);
    this.#ring.cells[this.#ring.slot(sequence) + FACTS] = (facts & ~FATE_MASK) | fate;
  }

  markOf(sequence: number): Ecn | undefined {
    const facts = this.#field(sequence, FACTS);
    return facts === 0 ? undefined : (((facts >> MARK_SHIFT) & 0b11) as Ecn);
  }

  wasResent(sequence: number): boolean {
    return (this.#field(sequence, FACTS) & RESENT) !== 0;
  }

  /** Notes that it is sent again, under its own number, because the receiver missed it. */
  repair(sequence: number): void {
    this.repairs++;
    if (this.fateOf(sequence) !== Fate.Unsent)
      this.#ring.cells[this.#ring.slot(sequence) + FACTS] |= REPAIRED;
  }

  wasRepaired(sequence: number): boolean {
    return (this.#field(sequence, FACTS) & REPAIRED) !== 0;
  }

  /** It left after a higher number, as a packet does that reached a relay late. */
  wasOutOfTurn(sequence: number): boolean {
    return (this.#field(sequence, FACTS) & OUT_OF_TURN) !== 0;
  }

  sentAt(sequence: number): number {
    return this.#field(sequence, SENT_AT);
  }

  /** Its place in the order of sending, over all streams. */
  indexOf(sequence: number): number {
    return this.#field(sequence, INDEX);
  }

  /** The bytes of all streams, up to and with this packet. */
  bytesThrough(sequence: number): number {
    return this.#field(sequence, BYTES_THROUGH);
  }

  /** What `numbers` was once it had left. 0 if it is not held. */
  ordinalOf(sequence: number): number {
    return this.#field(sequence, ORDINAL);
  }

  /** The marks that the packets from `from` to `to` left with, for those from a given index on. */
  countMarks(from: number, to: number, fromIndex = 0): ByMark {
    const packets = noPackets();
    for (let sequence = Math.max(from, this.lowest); sequence <= to; sequence++) {
      const mark = this.markOf(sequence);
      if (mark !== undefined && this.indexOf(sequence) >= fromIndex) packets[mark]++;
    }
    return packets;
  }

  /** Sets a packet's fate, and describes it. */
  settle(sequence: number, status: PacketResult['status']): PacketResult {
    this.setFate(sequence, status === 'lost' ? Fate.Lost : Fate.Received);
    return {
      ssrc: this.ssrc,
      sequence: sequence & 0xffff,
      index: this.indexOf(sequence),
      bytes: this.#field(sequence, FACTS) >> BYTES_SHIFT,
      sentAt: this.sentAt(sequence),
      status,
      ecn: undefined,
      delayMs: undefined,
    };
  }

  /** An old entry has left the processor's caches, so one look answers for the next few packets too. */
  #keepsOldest(sequence: number, header: RtpHeader): boolean {
    const { lowest, capacity } = this.#ring;
    if (sequence - lowest < capacity || lowest <= this.#spentTo) return false;
    const ahead = lowest + LOOK_AHEAD;
    if (ahead > this.highest || this.#isNeeded(ahead, header)) return this.#isNeeded(lowest, header);
    this.#spentTo = ahead;
    return false;
  }

  #isNeeded(sequence: number, { at: now }: RtpHeader): boolean {
    const sentAt = this.#ring.cells[this.#ring.slot(sequence) + SENT_AT];
    return now - sentAt < this.#book.keepMs && sentAt >= this.coveredAt - this.#book.marginMs;
  }

  #field(sequence: number, field: number): number {
    const ring = this.#ring;
    return ring.has(sequence) ? ring.cells[ring.slot(sequence) + field] : 0;
  }
}
