import { ENTRY_WORDS, Word } from '../../addon/rtcp.js';
import { invalidArgument } from '../../errors.js';
import { WORD_BYTES } from './header.js';

const INITIAL_ENTRIES = 128;
// An import is a look-up on every use, but a constant of this module is compiled in.
const { Start: START_WORD, Parts: PARTS_WORD } = Word;

/** The bytes that a parser last read, and its index of them. */
export class Slab {
  bytes: Buffer = Buffer.alloc(0);
  data: DataView = new DataView(this.bytes.buffer);
  index = new Uint32Array(INITIAL_ENTRIES * ENTRY_WORDS);
  private source: Uint8Array | undefined;

  /** Allocates nothing when given the same array again, as a socket does. */
  attach(source: Uint8Array): void {
    if (source === this.source && source.length === this.bytes.length) return;
    this.source = source;
    this.bytes = Buffer.from(source.buffer, source.byteOffset, source.length);
    this.data = new DataView(source.buffer, source.byteOffset, source.length);
  }
}

// Apart, so that the check is small enough for V8 to inline everywhere.
function refusePlace(place: number, count: number): never {
  throw invalidArgument('index', `a whole number below ${count}`, place);
}

export function checkPlace(place: number, count: number): void {
  if (typeof place !== 'number' || place >>> 0 !== place || place >= count) refusePlace(place, count);
}

/**
 * Where a view stands in the slab. Offsets count from there, and the native parser has checked them.
 * Every view reads through this one class, which keeps the hot path monomorphic.
 */
export class Cursor {
  start = 0;
  /** The first word of the packet's index entry. */
  entry = 0;
  /** The packet's report blocks, chunks, sources, XR blocks or streams. */
  parts = 0;
  /** The part that `seek` last found, or -1, and its offset. */
  private part = -1;
  private partOffset = 0;

  constructor(readonly slab: Slab) {}

  moveToEntry(entry: number): void {
    const { index } = this.slab;
    this.entry = entry;
    this.start = index[entry + START_WORD];
    this.parts = index[entry + PARTS_WORD];
    this.part = -1;
  }

  moveInside(outer: Cursor, offset: number): void {
    this.entry = outer.entry;
    this.start = outer.start + offset;
  }

  word(word: number): number {
    return this.slab.index[this.entry + word];
  }

  /** The packet's bytes, without padding. */
  get size(): number {
    return this.word(Word.Size);
  }

  /** The offset of a part of varying size. It resumes from the last one, so a loop over all is linear. */
  seek(part: number, first: number, next: (cursor: Cursor, offset: number) => number): number {
    checkPlace(part, this.parts);
    if (this.part < 0 || this.part > part) {
      this.part = 0;
      this.partOffset = first;
    }
    for (; this.part < part; this.part++) this.partOffset = next(this, this.partOffset);
    return this.partOffset;
  }

  u8(offset: number): number {
    return this.slab.data.getUint8(this.start + offset);
  }

  u16(offset: number): number {
    return this.slab.data.getUint16(this.start + offset);
  }

  u32(offset: number): number {
    return this.slab.data.getUint32(this.start + offset);
  }

  /** The size that the packet header or XR block header at `offset` declares. */
  declaredBytes(offset: number): number {
    return (this.u16(offset + 2) + 1) * WORD_BYTES;
  }

  text(encoding: BufferEncoding, from: number, to: number): string {
    return this.slab.bytes.toString(encoding, this.start + from, this.start + to);
  }

  subarray(from: number, to: number): Buffer {
    return this.slab.bytes.subarray(this.start + from, this.start + to);
  }
}

/** Several times faster than `Array.from({ length })`. */
export function collect<T>(count: number, item: (place: number) => T): T[] {
  const items: T[] = [];
  for (let place = 0; place < count; place++) items.push(item(place));
  return items;
}
