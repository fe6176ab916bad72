import { type CaptureFormat, checkBlockSize, type Frame, read32 } from './frame.js';

const FILE_HEADER_BYTES = 24;
const RECORD_HEADER_BYTES = 16;
/** The bits above these tell of a frame check sequence. */
const LINK_TYPE_MASK = 0xffff;
/** As read with the most significant byte first. */
const Magic = {
  Microseconds: 0xa1b2c3d4 | 0,
  Nanoseconds: 0xa1b23c4d | 0,
  SwappedMicroseconds: 0xd4c3b2a1 | 0,
  SwappedNanoseconds: 0x4d3cb2a1,
} as const;

export const isPcapMagic = (word: number): boolean =>
  word === Magic.SwappedMicroseconds ||
  word === Magic.SwappedNanoseconds ||
  word === Magic.Microseconds ||
  word === Magic.Nanoseconds;

/** One file of the classic format (draft-ietf-opsawg-pcap). */
export class Pcap implements CaptureFormat {
  readonly name = 'pcap';
  hasFrame = false;
  readonly #frame: Frame;
  readonly #isLittleEndian: boolean;
  readonly #nanosecondsPerTick: number;
  #hasHeader = false;

  constructor(frame: Frame, magic: number) {
    this.#frame = frame;
    this.#isLittleEndian = magic === Magic.SwappedMicroseconds || magic === Magic.SwappedNanoseconds;
    this.#nanosecondsPerTick = magic === Magic.Nanoseconds || magic === Magic.SwappedNanoseconds ? 1 : 1000;
  }

  read(bytes: Buffer, at: number, end: number): number {
    if (!this.#hasHeader) return this.#readHeader(bytes, at, end);
    if (end - at < RECORD_HEADER_BYTES) return 0;
    const frame = this.#frame;
    const isLittleEndian = this.#isLittleEndian;
    frame.capturedBytes = read32(bytes, at + 8, isLittleEndian);
    const recordBytes = RECORD_HEADER_BYTES + frame.capturedBytes;
    checkBlockSize(recordBytes);
    if (end - at < recordBytes) return 0;
    frame.bytes = bytes;
    frame.offset = at + RECORD_HEADER_BYTES;
    frame.seconds = read32(bytes, at, isLittleEndian);
    frame.nanoseconds = read32(bytes, at + 4, isLittleEndian) * this.#nanosecondsPerTick;
    this.hasFrame = true;
    return recordBytes;
  }

  #readHeader(bytes: Buffer, at: number, end: number): number {
    if (end - at < FILE_HEADER_BYTES) return 0;
    const linkType = read32(bytes, at + 20, this.#isLittleEndian) & LINK_TYPE_MASK;
    Object.assign(this.#frame, { linkType, interfaceIndex: 0, interfaceName: '', direction: '' });
    this.#hasHeader = true;
    return FILE_HEADER_BYTES;
  }
}
