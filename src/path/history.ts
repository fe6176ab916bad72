import { Ecn } from '../marks.js';
import type { PacketResult } from '../packet-results.js';
import { MAX_DROPOUT, NEARBY } from '../wire/serial.js';
import type { TransportStamp } from '../wire/transport-number.js';

const INITIAL_PACKETS = 64;
const MAX_PACKETS = 32_768;
const REPAIRS_IN_FLIGHT = 1024;
/** A longer gap between two packets is a mute, a hold or a freeze of our own. */
const MAX_SENDING_GAP_MS = 1000;
/** Unless the sending between two such gaps is as brief as this: then they are the pace of a slow stream. */
export const BLIP_MS = 250;

/** What feedback has said of a packet so far. */
export const Status = { Unsent: 0, InFlight: 1, Missing: 2, Lost: 3, Received: 4 } as const;
export type Status = (typeof Status)[keyof typeof Status];

/** What else is known of it. */
export const Flag = {
  /** A copy has left under its number. */
  Resent: 1 << 5,
  /** It left after a higher number, as a packet does that reached a relay late. */
  OutOfTurn: 1 << 6,
  /** That copy left because the receiver missed it. */
  Repaired: 1 << 7,
  Stamped: 1 << 8,
  TwoByteStamp: 1 << 9,
} as const;

// An entry's fields, by their offsets. The running totals are cut to their low bits, and extended from the present.
const SENT_AT = 0;
/** The path's packets before this one, and its bytes with this one. */
const INDEX = 8;
const BYTES_THROUGH = 12;
/** Three times 16 bits: the stream's numbers that had left with each mark, by the mark's value. */
const MARKS_THROUGH = 16;
const BYTES = 22;
const TRANSPORT_NUMBER = 24;
/** From the lowest bit: three for the status, two for the mark, and the flags. */
const FACTS = 26;
const ENTRY_BYTES = 28;
const STATUS_MASK = 0b111;
const MARK_SHIFT = 3;
const NO_ENTRIES = new DataView(new ArrayBuffer(0));

/** Packets, indexed by their mark. */
export type ByMark = [notEct: number, ect1: number, ect0: number, ce: number];
export const noPackets = (): ByMark => [0, 0, 0, 0];
const less = (a: ByMark, b: ByMark): ByMark =>
  a.map((packets, mark) => Math.max(0, packets - b[mark])) as ByMark;

/** An entry is kept until reports have passed it by `marginMs`, and for `keepMs` at most. */
export interface Retention {
  readonly marginMs: number;
  readonly keepMs: number;
}

/** A packet as it leaves. */
export interface Departure {
  /** Extended, or NaN for a packet that has no place. */
  sequence: number;
  /** As the path carries them, with SRTP's tag. */
  bytes: number;
  mark: Ecn;
  stamp: TransportStamp | undefined;
  at: number;
}

/** What has left under one SSRC: the totals, and an entry for each recent packet, by its extended number. */
export class StreamHistory {
  /** The number of the first packet, of the oldest that is still held, and the highest. */
  first = 0;
  lowest = 0;
  highest = -1;
  /** How many numbers have been used. A packet sent again uses none. */
  numbers = 0;
  /** These count every copy. */
  packets = 0;
  bytes = 0;
  ect0 = 0;
  ect1 = 0;
  lastSentAt = -Infinity;
  /** A clock that runs only while the stream is being sent. */
  sendingMs = 0;
  /** Its SSRC as a signed number, which needs no object of its own. */
  readonly key: number;
  #entries = NO_ENTRIES;
  #capacity = 0;
  /** No report needs the entries up to this one. */
  #spentTo = -1;
  /** Of `numbers`. */
  #ect0Numbers = 0;
  #ect1Numbers = 0;
  /** The path's totals with the latest entry. */
  #index = 0;
  #bytesThrough = 0;

  readonly ssrc: number;
  /** Another stack numbers its packets, and may have done so long before we saw any. */
  readonly isObserved: boolean;
  firstSentAt = 0;
  /** How far below `first` packets have left, out of turn. A receiver then expects those numbers too. */
  belowFirst = 0;
  /** When the last pause ended. */
  resumedAt = 0;
  /** What `numbers` was once the last packet out of turn had left. */
  lastOutOfTurn = 0;
  /** What its retransmission stream has sent, which loads the path on its behalf. */
  rtxBytes = 0;
  /** Each takes a loss out of the receiver's count, though the path did lose that packet. */
  repairs = 0;
  /** Rises whenever any feedback shows new packets arriving. */
  progress = 0;
  /** The highest number that feedback has given a status. */
  settled = -Infinity;
  /** How many it has given as lost. */
  lost = 0;
  /** The oldest number that a report may still tell of. */
  neededFrom = -Infinity;
  /** What `highest` was when each of the latest repairs left. */
  #repairedAfter: number[] | undefined;
  readonly #retention: Retention;

  constructor(ssrc: number, retention: Retention, isObserved: boolean) {
    this.ssrc = ssrc;
    this.key = ssrc | 0;
    this.#retention = retention;
    this.isObserved = isObserved;
  }

  get capacity(): number {
    return this.#capacity;
  }

  /** A receiver can then take every hole that it sees for the path's doing. */
  get isGapless(): boolean {
    return this.numbers === this.highest - this.first + 1 && this.lastOutOfTurn === 0;
  }

  /** `index` and `bytesThrough` are the path's. */
  record(departure: Departure, index: number, bytesThrough: number): void {
    const { sequence, bytes, mark, stamp, at } = departure;
    this.#count(departure);
    if (Number.isNaN(sequence)) return;
    if (this.numbers === 0) this.#begin(sequence);
    const isOutOfTurn = sequence <= this.highest;
    if (!isOutOfTurn) this.#makeRoom(departure);
    else if (!this.#admitOlder(departure)) return;

    this.numbers++;
    if (mark === Ecn.Ect0) this.#ect0Numbers++;
    else if (mark === Ecn.Ect1) this.#ect1Numbers++;
    if (isOutOfTurn) this.lastOutOfTurn = this.numbers;
    this.#index = index;
    this.#bytesThrough = bytesThrough;
    const flags =
      (isOutOfTurn ? Flag.OutOfTurn : 0) |
      (stamp ? Flag.Stamped : 0) |
      (stamp?.isTwoByte ? Flag.TwoByteStamp : 0);
    const entry = this.#write(sequence, Status.InFlight | (mark << MARK_SHIFT) | flags, at);
    this.#entries.setUint16(entry + BYTES, Math.min(bytes, 0xffff), true);
    this.#entries.setUint16(entry + TRANSPORT_NUMBER, stamp?.number ?? 0, true);
  }

  /** In place of `record`, for a capture: it keeps no entries, and what the capture lacks was sent all the same. */
  assumeSent(departure: Departure): void {
    const { sequence } = departure;
    this.#count(departure);
    if (Number.isNaN(sequence)) return;
    if (this.numbers === 0) this.#begin(sequence);
    this.highest = Math.max(this.highest, sequence);
    this.lowest = this.highest + 1;
    this.numbers = this.highest - this.first + 1;
  }

  /** Lets go of the entries, for a stream that nobody will report on. */
  release(): void {
    this.#entries = NO_ENTRIES;
    this.#capacity = 0;
    this.lowest = this.highest + 1;
  }

  /** False only where it is certain. */
  mayHaveSent(sequence: number): boolean {
    return sequence >= this.first && (sequence < this.lowest || this.#facts(sequence) !== 0);
  }

  /** A packet that is no longer held reads as unsent. */
  statusOf(sequence: number): Status {
    return (this.#facts(sequence) & STATUS_MASK) as Status;
  }

  markOf(sequence: number): Ecn | undefined {
    const facts = this.#facts(sequence);
    return facts === 0 ? undefined : (((facts >> MARK_SHIFT) & 0b11) as Ecn);
  }

  has(sequence: number, flag: number): boolean {
    return (this.#facts(sequence) & flag) !== 0;
  }

  /** Notes that it is sent again, under its own number, because the receiver missed it. */
  repair(sequence: number): void {
    this.repairs++;
    this.#addFlag(sequence, Flag.Repaired);
    this.#repairedAfter ??= [];
    if (this.#repairedAfter.push(this.highest) > 2 * REPAIRS_IN_FLIGHT)
      this.#repairedAfter.splice(0, REPAIRS_IN_FLIGHT);
  }

  /** The repairs that left before a packet. A receiver that has got no further cannot have counted the others. */
  repairsBefore(sequence: number): number {
    const after = this.#repairedAfter ?? [];
    return this.repairs - after.length + this.#search(0, after.length - 1, (i) => after[i] >= sequence);
  }

  // The methods from here to `settle` are for packets that are held.

  setStatus(sequence: number, status: Status): void {
    this.#entries.setUint16(
      this.#entry(sequence) + FACTS,
      (this.#facts(sequence) & ~STATUS_MASK) | status,
      true,
    );
  }

  sentAt(sequence: number): number {
    return this.#entries.getFloat64(this.#entry(sequence) + SENT_AT, true);
  }

  /** Its place in the order of sending, over all streams. */
  indexOf(sequence: number): number {
    return this.#index - ((this.#index - this.#entries.getUint32(this.#entry(sequence) + INDEX, true)) >>> 0);
  }

  /** The bytes of all streams, up to and with this packet. */
  bytesThrough(sequence: number): number {
    const low = this.#entries.getUint32(this.#entry(sequence) + BYTES_THROUGH, true);
    return this.#bytesThrough - ((this.#bytesThrough - low) >>> 0);
  }

  stampOf(sequence: number, id: number): TransportStamp | undefined {
    if (!this.has(sequence, Flag.Stamped)) return undefined;
    const number = this.#entries.getUint16(this.#entry(sequence) + TRANSPORT_NUMBER, true);
    return { id, number, isTwoByte: this.has(sequence, Flag.TwoByteStamp) };
  }

  /** Sets a packet's status, and describes it. */
  settle(sequence: number, status: PacketResult['status'], ecn?: Ecn): PacketResult {
    this.setStatus(sequence, status === 'lost' ? Status.Lost : Status.Received);
    if (status === 'lost') this.lost++;
    return {
      ssrc: this.ssrc,
      sequence: sequence & 0xffff,
      index: this.indexOf(sequence),
      bytes: this.#entries.getUint16(this.#entry(sequence) + BYTES, true),
      sentAt: this.sentAt(sequence),
      status,
      ecn,
      delayMs: undefined,
    };
  }

  /** What `numbers` was once it had left. 0 if it is not held. */
  ordinalOf(sequence: number): number {
    if (this.#facts(sequence) === 0) return 0;
    const [notEct, ect1, ect0] = this.#marksThrough(sequence);
    return notEct + ect1 + ect0;
  }

  /**
   * The marks of what left from packet `from` to packet `to`, counting only from the path's packet `fromIndex` on.
   * It takes the difference of two totals, so a report costs the same however many packets it claims to cover.
   */
  countMarks(from: number, to: number, fromIndex = 0): ByMark {
    const end = Math.min(to, this.highest);
    const start = this.#search(Math.max(from, this.lowest), end, (each) => this.indexOf(each) >= fromIndex);
    if (start > end) return noPackets();
    const through = this.#marksThrough(end);
    if (start <= this.first) return through;
    // The totals of a packet out of turn are those of a later time.
    let base = Math.max(start - 1, this.lowest);
    while (base > Math.max(this.lowest, start - NEARBY) && this.has(base, Flag.OutOfTurn)) base--;
    const counts = less(through, this.#marksThrough(base));
    const uncounted = base === start ? this.markOf(base) : undefined;
    if (uncounted !== undefined) counts[uncounted]++;
    return counts;
  }

  /** The marks of all that has left since a packet, if some of that had a lower number and so may have arrived with it. */
  marksOvertaking(sequence: number): ByMark {
    const ordinal = this.ordinalOf(sequence);
    return ordinal > 0 && this.lastOutOfTurn > ordinal
      ? less(this.#marks(), this.#marksThrough(sequence))
      : noPackets();
  }

  #marks(): ByMark {
    return [this.numbers - this.#ect0Numbers - this.#ect1Numbers, this.#ect1Numbers, this.#ect0Numbers, 0];
  }

  #marksThrough(sequence: number): ByMark {
    const at = this.#entry(sequence) + MARKS_THROUGH;
    const marks = this.#marks();
    for (let mark = 0; mark < Ecn.Ce; mark++)
      marks[mark] -= (marks[mark] - this.#entries.getUint16(at + 2 * mark, true)) & 0xffff;
    return marks;
  }

  /** The first number in the range that has reached something which comes with time, or else the one after it. */
  #search(from: number, to: number, hasReached: (sequence: number) => boolean): number {
    if (from > to || hasReached(from)) return from;
    let [low, high] = [from + 1, to + 1];
    while (low < high) {
      const middle = low + ((high - low) >> 1);
      if (hasReached(middle)) high = middle;
      else low = middle + 1;
    }
    return low;
  }

  #count({ bytes, mark, at }: Departure): void {
    const gapMs = at - this.lastSentAt;
    if (this.packets++ === 0) {
      this.firstSentAt = this.resumedAt = at;
    } else if (gapMs > MAX_SENDING_GAP_MS) {
      this.sendingMs += this.lastSentAt - this.resumedAt < BLIP_MS ? gapMs : MAX_SENDING_GAP_MS;
      this.resumedAt = at;
    } else {
      this.sendingMs += gapMs;
    }
    this.lastSentAt = at;
    this.bytes += bytes;
    if (mark === Ecn.Ect0) this.ect0++;
    else if (mark === Ecn.Ect1) this.ect1++;
  }

  #begin(sequence: number): void {
    this.first = this.lowest = sequence;
    this.highest = this.#spentTo = sequence - 1;
  }

  /** For a new highest number. The ring grows rather than forget an entry that is needed, up to its limit. */
  #makeRoom({ sequence, at }: Departure): void {
    // Holding on to what came before a jump would cost room for all the numbers that it skipped.
    if (sequence - this.highest >= MAX_DROPOUT || this.lowest > this.highest) this.lowest = sequence;
    if (sequence - this.#capacity >= Math.max(this.lowest, this.#spentTo + 1)) {
      this.#findSpent(at);
      this.#grow(sequence - Math.max(this.lowest, this.#spentTo + 1) + 1);
    }
    this.lowest = Math.max(this.lowest, sequence - this.#capacity + 1);
    for (let hole = Math.max(this.highest + 1, this.lowest); hole < sequence; hole++)
      this.#write(hole, 0, at);
    this.highest = sequence;
  }

  #findSpent(now: number): void {
    const { marginMs, keepMs } = this.#retention;
    const { lowest, highest, neededFrom } = this;
    const coveredAt = neededFrom >= lowest && neededFrom <= highest ? this.sentAt(neededFrom) : -Infinity;
    const keptFrom = Math.max(now - keepMs, coveredAt - marginMs);
    this.#spentTo = this.#search(lowest, highest, (each) => this.sentAt(each) >= keptFrom) - 1;
  }

  /** To little more than is needed: for a voice call the entries are a quarter of its memory. */
  #grow(packets: number): void {
    if (packets <= this.#capacity || this.#capacity === MAX_PACKETS) return;
    const capacity = Math.min(Math.max(packets + (packets >> 3), INITIAL_PACKETS), MAX_PACKETS);
    const [old, bytes] = [new Uint8Array(this.#entries.buffer), new Uint8Array(capacity * ENTRY_BYTES)];
    for (let each = this.lowest; each <= this.highest; each++)
      bytes.set(
        old.subarray(this.#entry(each), this.#entry(each) + ENTRY_BYTES),
        this.#entry(each, capacity),
      );
    this.#entries = new DataView(bytes.buffer);
    this.#capacity = capacity;
  }

  /** False for a packet that is too old to hold, and for a copy: feedback cannot tell two apart, so the first stands. */
  #admitOlder({ sequence, at }: Departure): boolean {
    if (this.highest - sequence >= this.#capacity || this.#addFlag(sequence, Flag.Resent)) return false;
    this.belowFirst = Math.max(this.belowFirst, this.first - sequence);
    while (this.lowest > sequence) this.#write(--this.lowest, 0, at);
    return true;
  }

  /** False if the packet is not held. */
  #addFlag(sequence: number, flag: number): boolean {
    const facts = this.#facts(sequence);
    if (facts !== 0) this.#entries.setUint16(this.#entry(sequence) + FACTS, facts | flag, true);
    return facts !== 0;
  }

  /** Writes the totals as they stand. A number that we skip has them too, and no facts. */
  #write(sequence: number, facts: number, now: number): number {
    const entries = this.#entries;
    const entry = this.#entry(sequence);
    entries.setFloat64(entry + SENT_AT, now, true);
    entries.setUint32(entry + INDEX, this.#index, true);
    entries.setUint32(entry + BYTES_THROUGH, this.#bytesThrough, true);
    entries.setUint16(entry + MARKS_THROUGH, this.numbers - this.#ect0Numbers - this.#ect1Numbers, true);
    entries.setUint16(entry + MARKS_THROUGH + 2 * Ecn.Ect1, this.#ect1Numbers, true);
    entries.setUint16(entry + MARKS_THROUGH + 2 * Ecn.Ect0, this.#ect0Numbers, true);
    entries.setUint16(entry + FACTS, facts, true);
    return entry;
  }

  /** A packet that the first one overtook can have a negative number. */
  #entry(sequence: number, capacity = this.#capacity): number {
    return ((sequence + MAX_PACKETS) % capacity) * ENTRY_BYTES;
  }

  #facts(sequence: number): number {
    if (!(sequence >= this.lowest && sequence <= this.highest)) return 0;
    return this.#entries.getUint16(this.#entry(sequence) + FACTS, true);
  }

  /** Reads where the next entry will go, to have that in the cache. */
  peekNext(): number {
    return this.#capacity > 0 ? this.#entries.getUint8(this.#entry(this.highest + 1) + FACTS) : 0;
  }
}
