import { Ecn } from '../../marks.js';
import { extendNear, extendUpTo } from '../../wire/serial.js';

/** How many translated packets a report may lag behind. */
const HISTORY = 16_384;

/** A packet as it came from the sender. */
export interface OriginalPacket {
  readonly sequence: number;
  readonly ecn?: Ecn;
}

/** A point in a stream, as an extended sequence number after translation and before it. */
export interface Position {
  readonly translated: number;
  readonly original: number;
  /** The unmarked originals so far that went on inside a marked packet. */
  readonly promoted: number;
}

const isMarked = ({ ecn }: OriginalPacket): boolean => (ecn ?? Ecn.NotEct) !== Ecn.NotEct;

/** For each recent translated packet, the last original packet that went into it. */
export class SequenceMap {
  readonly #originals = new Float64Array(HISTORY);
  readonly #promoted = new Float64Array(HISTORY);
  /** Just before the first packet. */
  #start = Infinity;
  #highest = 0;

  record(sequence: number, originals: readonly OriginalPacket[]): void {
    if (this.#start === Infinity) {
      this.#start = this.#highest = sequence - 1;
      this.#set(this.#start, originals[0].sequence - 1, 0);
    }
    const latest = this.#at(this.#highest);
    const extended = (packet: OriginalPacket) => extendNear(packet.sequence, latest.original);
    const translated = extendNear(sequence, this.#highest);
    const original = extended(originals[originals.length - 1]);
    if (translated <= this.#highest) {
      if (translated > this.#oldest) this.#set(translated, original, this.#at(translated).promoted);
      return;
    }
    // A gap stands for packets lost before the translator. They count once the packet after it is reported.
    while (++this.#highest < translated) this.#set(this.#highest, latest.original, latest.promoted);
    const unmarked = originals.filter((packet) => !isMarked(packet) && extended(packet) > latest.original);
    this.#set(translated, original, latest.promoted + (originals.some(isMarked) ? unmarked.length : 0));
  }

  /** Undefined for a number that we never sent, or sent too long ago. */
  find(reportedSequence: number): Position | undefined {
    const translated = extendUpTo(reportedSequence, this.#highest);
    return translated > this.#oldest ? this.#at(translated) : undefined;
  }

  /** The point so many packets before another, or the oldest that is known. */
  before({ translated }: Position, packets: number): Position {
    return this.#at(Math.max(this.#oldest, translated - Math.max(1, packets)));
  }

  get #oldest(): number {
    return Math.max(this.#start, this.#highest - HISTORY + 1);
  }

  #at(translated: number): Position {
    const slot = translated & (HISTORY - 1);
    return { translated, original: this.#originals[slot], promoted: this.#promoted[slot] };
  }

  #set(translated: number, original: number, promoted: number): void {
    const slot = translated & (HISTORY - 1);
    this.#originals[slot] = original;
    this.#promoted[slot] = promoted;
  }
}
