import type { RtpHeader } from '../../wire/rtp.js';
import { difference16, difference32 } from '../../wire/serial.js';
import { NEARBY } from '../received/received-sequence.js';
import type { SentLog } from './sent-log.js';

const MIN_REMEMBERED = 512;
/** A packet that fills a hole may be ten seconds of video older than the newest. */
const MAX_LATE_TICKS = 900_000;
/** Or, if it is nearby, a second newer: a frame can be overtaken by one that is shown before it. */
const MAX_EARLY_TICKS = 90_000;
const SAMPLED_BYTES = 16;
const FNV_PRIME = 0x01000193;

/** Never 0. It is made from a packet's timestamp and from the length and both ends of its payload. */
export function fingerprint(
  packet: Uint8Array,
  { timestamp, payloadOffset, payloadBytes }: RtpHeader,
): number {
  const last = payloadOffset + payloadBytes - 1;
  let hash = Math.imul(Math.imul(timestamp, FNV_PRIME) ^ payloadBytes, FNV_PRIME);
  for (let i = Math.min(SAMPLED_BYTES, payloadBytes) - 1; i >= 0; i--)
    hash = Math.imul(hash ^ packet[payloadOffset + i] ^ (packet[last - i] << 8), FNV_PRIME);
  return hash || 1;
}

/**
 * Decides the numbers of one SSRC's packets, so that they never go back and none serves two payloads. Under SRTP
 * either would be fatal (RFC 3711 §3.3.2, §9.1). `next` and `place` give an extended number.
 */
export class Numbering {
  /** What is added to the number of a forwarded packet. */
  offset = 0;

  readonly #log: SentLog;
  #earlierOffset = 0;
  /** Where a new stream would like to begin. */
  #wanted: number | undefined;
  #timestamp = 0;
  /** A pair for each recent number, found by its low bits: all sixteen of them, and the packet's fingerprint. */
  #prints = new Int32Array(0);
  /** What came before this number had left the table before it grew. */
  #knownFrom = -Infinity;

  constructor(log: SentLog) {
    this.#log = log;
  }

  /** Whether every forwarded packet so far has kept its number. */
  get keepsNumbers(): boolean {
    return this.offset === 0 && this.#earlierOffset === 0;
  }

  /** For a new stream. Its first packet takes this number, unless that would be going back. */
  begin(sequence: number | undefined): void {
    this.#wanted = sequence;
    this.offset = 0;
  }

  /** Whether it is one of our own packets, come back. */
  isCopy(packet: Uint8Array, header: RtpHeader): boolean {
    return this.#printOf(header.sequence) === fingerprint(packet, header);
  }

  next(packet: Uint8Array, header: RtpHeader): number {
    const { highest, numbers } = this.#log;
    const wanted = this.#wanted;
    if (numbers === 0) return this.use(wanted ?? 0, fingerprint(packet, header), header);
    const step = wanted === undefined ? 1 : Math.max(1, difference16(wanted, highest));
    return this.use(highest + step, fingerprint(packet, header), header);
  }

  /** A packet that has a number already keeps it, gaps and all, until its source goes back to numbers that are spent. */
  place(packet: Uint8Array, header: RtpHeader): number {
    const { highest, numbers } = this.#log;
    const { sequence } = header;
    const print = fingerprint(packet, header);
    if (numbers === 0) return this.use((sequence + this.offset) & 0xffff, print, header);

    // A packet sent again may be the source's, from before or after a restart, or a copy of what left here.
    for (let i = 0; i < 3; i++) {
      const offset = i === 0 ? this.offset : i === 1 ? this.#earlierOffset : 0;
      const earlier = highest + difference16(sequence + offset, highest);
      if (earlier <= highest && this.#printOf(earlier) === print) return earlier;
    }
    const extended = highest + difference16(sequence + this.offset, highest);
    if (extended > highest || this.#fillsHole(extended, header)) return this.use(extended, print, header);
    this.#earlierOffset = this.offset;
    this.offset = (highest + 1 - sequence) & 0xffff;
    return this.use(highest + 1, print, header);
  }

  /** Spends a number on the packet with this fingerprint. */
  use(extended: number, print: number, { timestamp }: RtpHeader): number {
    const size = 2 * Math.max(MIN_REMEMBERED, this.#log.capacity);
    if (this.#prints.length < size) this.#grow(size);
    this.#remember(extended, print);
    if (!(extended < this.#log.highest)) this.#timestamp = timestamp | 0;
    this.#wanted = undefined;
    return extended;
  }

  #fillsHole(extended: number, { timestamp }: RtpHeader): boolean {
    const behind = this.#log.highest - extended;
    if (behind >= this.#prints.length / 2 || extended < this.#knownFrom || this.#printOf(extended) !== 0)
      return false;
    const ageTicks = difference32(this.#timestamp, timestamp);
    const mayBeNewer = behind <= NEARBY && extended > this.#log.first;
    return ageTicks <= MAX_LATE_TICKS && ageTicks >= (mayBeNewer ? -MAX_EARLY_TICKS : 0);
  }

  #slot(sequence: number): number {
    return (2 * sequence) & (this.#prints.length - 1);
  }

  #printOf(sequence: number): number {
    const slot = this.#slot(sequence);
    return this.#prints[slot] === (sequence & 0xffff) ? this.#prints[slot + 1] : 0;
  }

  #remember(sequence: number, print: number): void {
    const slot = this.#slot(sequence);
    this.#prints[slot] = sequence & 0xffff;
    this.#prints[slot + 1] = print;
  }

  #grow(size: number): void {
    const old = this.#prints;
    this.#prints = new Int32Array(size);
    if (old.length > 0) this.#knownFrom = this.#log.highest - old.length / 2 + 1;
    for (let slot = 0; slot < old.length; slot += 2)
      if (old[slot + 1] !== 0) this.#remember(old[slot], old[slot + 1]);
  }
}
