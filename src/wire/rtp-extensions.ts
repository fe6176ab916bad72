import { checkBytes, checkInteger, invalidArgument } from '../errors.js';

/** One element of an RTP header extension (RFC 8285). */
export interface HeaderExtension<Bytes extends Uint8Array = Uint8Array> {
  /** As `a=extmap` agreed it. */
  id: number;
  data: Bytes;
}

//     one-byte form  | 0xBEDE       | words |   then  | id:4 | length - 1:4 | data
//     two-byte form  | 0x100 | app:4 | words |   then  | id:8 | length:8     | data
const ONE_BYTE_PROFILE = 0xbede;
const TWO_BYTE_PROFILE = 0x1000;
const APP_BITS = 0x000f;
const BLOCK_HEADER_BYTES = 4;
/** It ends a one-byte block, so it and all above it need the two-byte form. */
export const STOP_ID = 15;
const MAX_ONE_BYTE_LENGTH = 16;

export function checkExtensions(extensions: readonly HeaderExtension[]): void {
  if (!Array.isArray(extensions)) throw invalidArgument('extensions', 'an array of { id, data }', extensions);
  for (const extension of extensions) {
    checkInteger("an extension's id", extension?.id, 1, 0xff);
    checkInteger(
      "the length of an extension's data",
      checkBytes("an extension's data", extension.data).length,
      0,
      0xff,
    );
  }
}

export const needsTwoBytes = ({ id, data }: HeaderExtension): boolean =>
  id >= STOP_ID || data.length === 0 || data.length > MAX_ONE_BYTE_LENGTH;

/** The whole block, padded to a word. */
export function writeExtensions(extensions: readonly HeaderExtension[], isTwoByte: boolean): Buffer {
  const bytes = extensions.reduce((sum, { data }) => sum + (isTwoByte ? 2 : 1) + data.length, 0);
  const words = Math.ceil(bytes / 4);
  const block = Buffer.allocUnsafe(BLOCK_HEADER_BYTES + 4 * words).fill(0);
  block.writeUInt16BE(isTwoByte ? TWO_BYTE_PROFILE : ONE_BYTE_PROFILE, 0);
  block[2] = words >> 8;
  block[3] = words;
  let at = BLOCK_HEADER_BYTES;
  for (const { id, data } of extensions) {
    if (isTwoByte) block[at++] = id;
    block[at++] = isTwoByte ? data.length : (id << 4) | (data.length - 1);
    block.set(data, at);
    at += data.length;
  }
  return block;
}

export function formOf(block: Uint8Array): 'one-byte' | 'two-byte' | undefined {
  const profile = block.length > 0 ? (block[0] << 8) | block[1] : 0;
  if (profile === ONE_BYTE_PROFILE) return 'one-byte';
  return (profile & ~APP_BITS) === TWO_BYTE_PROFILE ? 'two-byte' : undefined;
}

/** Views of a block's elements, up to the first that is reserved or cut short. None for another profile's block. */
export function readExtensions<Bytes extends Uint8Array>(block: Bytes): HeaderExtension<Bytes>[] {
  const extensions: HeaderExtension<Bytes>[] = [];
  const form = formOf(block);
  if (!form) return extensions;
  const isTwoByte = form === 'two-byte';
  for (let at = BLOCK_HEADER_BYTES; at < block.length; ) {
    const first = block[at++];
    if (first === 0) continue;
    const id = isTwoByte ? first : first >> 4;
    const length = isTwoByte ? block[at++] : (first & 0x0f) + 1;
    if ((!isTwoByte && (id === 0 || id === STOP_ID)) || !(at + length <= block.length)) break;
    extensions.push({ id, data: block.subarray(at, at + length) as Bytes });
    at += length;
  }
  return extensions;
}
