import { checkInteger, invalidArgument } from '../../errors.js';
import { MAX_PACKET_BYTES, VERSION_BITS, WORD_BYTES } from './header.js';

const INITIAL_BYTES = 256;
const MAX_TEXT_BYTES = 255;
const HEX = /^[0-9a-f]*$/i;

export function checkObject<T>(name: string, value: T): T {
  if (typeof value === 'object' && value !== null) return value;
  throw invalidArgument(name, 'an object', value);
}

export function checkList<T>(name: string, value: readonly T[], max = Infinity): readonly T[] {
  if (Array.isArray(value) && value.length <= max) return value;
  throw invalidArgument(name, max === Infinity ? 'an array' : `an array of at most ${max}`, value);
}

/** Visits a list of objects, giving each its name for error messages. */
export function forEachObject<T>(
  name: string,
  list: readonly T[],
  visit: (item: T, name: string) => void,
): void {
  checkList(name, list);
  for (let i = 0; i < list.length; i++) {
    const itemName = `${name}[${i}]`;
    visit(checkObject(itemName, list[i]), itemName);
  }
}

export function decodeWords(name: string, hex: string): Buffer {
  if (typeof hex === 'string' && hex.length % (2 * WORD_BYTES) === 0 && HEX.test(hex)) {
    return Buffer.from(hex, 'hex');
  }
  throw invalidArgument(name, 'whole 32-bit words in hex', hex);
}

/** Appends to a growing buffer. The methods that take a name check the caller's value. */
export class Writer {
  length = 0;
  private buffer = Buffer.allocUnsafe(INITIAL_BYTES);

  /** Appends the low `bytes` bytes of an integer, so that it wraps. */
  put(value: number, bytes: number): void {
    const at = this.reserve(bytes);
    for (let i = 0; i < bytes; i++) this.buffer[at + i] = value >>> (8 * (bytes - 1 - i));
  }

  u8(name: string, value: number): void {
    this.put(checkInteger(name, value, 0, 0xff), 1);
  }

  u16(name: string, value: number): void {
    this.put(checkInteger(name, value, 0, 0xffff), 2);
  }

  u32(name: string, value: number): void {
    this.put(checkInteger(name, value, 0, 0xffffffff), 4);
  }

  /** UTF-8 after a length byte. */
  text(name: string, value: string): void {
    const bytes = typeof value === 'string' ? Buffer.byteLength(value) : Infinity;
    if (bytes > MAX_TEXT_BYTES)
      throw invalidArgument(name, `a string of at most ${MAX_TEXT_BYTES} bytes`, value);
    this.put(bytes, 1);
    const at = this.reserve(bytes);
    this.buffer.write(value, at, bytes);
  }

  append(bytes: Uint8Array): void {
    const at = this.reserve(bytes.length);
    this.buffer.set(bytes, at);
  }

  padToWord(): void {
    this.put(0, -this.length & (WORD_BYTES - 1));
  }

  /** Starts a packet. Give the result to `close`. */
  openPacket(packetType: number, count: number): number {
    return this.openBlock(VERSION_BITS | count, packetType);
  }

  /** Starts an XR block. Give the result to `close`. */
  openBlock(firstByte: number, secondByte: number): number {
    const start = this.length;
    this.put((firstByte << 24) | (secondByte << 16), WORD_BYTES);
    return start;
  }

  /** Fills in the length field. */
  close(name: string, start: number): void {
    const bytes = this.length - start;
    if (bytes > MAX_PACKET_BYTES)
      throw invalidArgument(name, `at most ${MAX_PACKET_BYTES} bytes long`, bytes);
    this.buffer.writeUInt16BE(bytes / WORD_BYTES - 1, start + 2);
  }

  finish(): Buffer {
    return this.buffer.subarray(0, this.length);
  }

  private reserve(bytes: number): number {
    const at = this.length;
    this.length += bytes;
    if (this.length > this.buffer.length) {
      const larger = Buffer.allocUnsafe(2 * this.length);
      this.buffer.copy(larger, 0, 0, at);
      this.buffer = larger;
    }
    return at;
  }
}
