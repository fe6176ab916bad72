import { createHmac, timingSafeEqual } from 'node:crypto';
import { isIPv4, SocketAddress } from 'node:net';
import { checkBytes, checkInteger, invalidArgument } from '../errors.js';

export const BINDING_REQUEST = 0x0001;
export const BINDING_SUCCESS = 0x0101;
export const BINDING_ERROR = 0x0111;

export const USERNAME = 0x0006;
const XOR_MAPPED_ADDRESS = 0x0020;
export const SOFTWARE = 0x8022;
const MESSAGE_INTEGRITY = 0x0008;
const FINGERPRINT = 0x8028;

export const TRANSACTION_ID_BYTES = 12;
const HEADER_BYTES = 20;
const ATTRIBUTE_HEADER_BYTES = 4;
const INTEGRITY_BYTES = 20;
const FINGERPRINT_BYTES = 4;
const MAGIC_COOKIE = Buffer.from([0x21, 0x12, 0xa4, 0x42]);
const FINGERPRINT_XOR = 0x5354554e;
const CRC32_POLYNOMIAL = 0xedb88320;
/** A message must fit a datagram on any path. */
const MAX_VALUE_BYTES = 1024;
const FAMILY_IPV4 = 1;
const FAMILY_IPV6 = 2;

export interface StunAttribute {
  type: number;
  value: Uint8Array;
}

/** RFC 8489 §5. MESSAGE-INTEGRITY and FINGERPRINT are not among the attributes. */
export interface StunMessage {
  /** Method and class together. */
  type: number;
  transactionId: Uint8Array;
  attributes: readonly StunAttribute[];
}

export interface ReadStunMessage extends StunMessage {
  hasIntegrity: boolean;
  hasFingerprint: boolean;
}

/** The short-term password, or a long-term key (RFC 8489 §9). */
export type StunKey = string | Uint8Array;

const padded = (bytes: number): number => (bytes + 3) & ~3;

/** Undefined if it is malformed, if its fingerprint is wrong, or if there is a key and that did not sign it. */
export function readStun(datagram: Uint8Array, key?: StunKey): ReadStunMessage | undefined {
  const bytes = Buffer.from(datagram.buffer, datagram.byteOffset, datagram.length);
  if (bytes.length < HEADER_BYTES || bytes.length % 4 !== 0 || bytes[0] >> 6 !== 0) return undefined;
  if (bytes.readUInt16BE(2) !== bytes.length - HEADER_BYTES) return undefined;
  if (!MAGIC_COOKIE.equals(bytes.subarray(4, 8))) return undefined;

  const attributes: StunAttribute[] = [];
  let hasIntegrity = false;
  let hasFingerprint = false;
  for (let at = HEADER_BYTES; at < bytes.length; ) {
    const type = bytes.readUInt16BE(at);
    const start = at + ATTRIBUTE_HEADER_BYTES;
    const end = start + bytes.readUInt16BE(at + 2);
    if (end > bytes.length || hasFingerprint) return undefined;
    const value = bytes.subarray(start, end);
    if (type === FINGERPRINT) {
      if (!value.equals(fingerprint(bytes.subarray(0, at)))) return undefined;
      hasFingerprint = true;
    } else if (hasIntegrity) {
      // RFC 8489 §14.5: what follows the signature is ignored, as anybody could have added it.
    } else if (type === MESSAGE_INTEGRITY) {
      if (value.length !== INTEGRITY_BYTES) return undefined;
      if (key !== undefined && !timingSafeEqual(value, integrity(bytes.subarray(0, at), key)))
        return undefined;
      hasIntegrity = true;
    } else {
      attributes.push({ type, value });
    }
    at = padded(end);
  }
  if (key !== undefined && !hasIntegrity) return undefined;
  const transactionId = bytes.subarray(8, HEADER_BYTES);
  return { type: bytes.readUInt16BE(0), transactionId, attributes, hasIntegrity, hasFingerprint };
}

/** Signs the message if there is a key. */
export function writeStun(
  { type, transactionId, attributes }: StunMessage,
  { key, hasFingerprint = true }: { key?: StunKey; hasFingerprint?: boolean } = {},
): Buffer {
  let bytes: Buffer = Buffer.concat([Buffer.alloc(4), MAGIC_COOKIE, transactionId]);
  bytes.writeUInt16BE(type, 0);
  for (const attribute of attributes) bytes = append(bytes, attribute.type, attribute.value);
  if (key !== undefined) bytes = append(bytes, MESSAGE_INTEGRITY, integrity(bytes, key));
  return hasFingerprint ? append(bytes, FINGERPRINT, fingerprint(bytes)) : bytes;
}

/** Only the first of a type counts (RFC 8489 §14). */
export function findAttribute({ attributes }: StunMessage, type: number): Uint8Array | undefined {
  return attributes.find((attribute) => attribute.type === type)?.value;
}

/** RFC 8489 §14.2. The address is numeric; one that a dual-stack socket has mapped is written as IPv4. */
export function xorMappedAddress(address: string, port: number, transactionId: Uint8Array): StunAttribute {
  const ip = addressBytes(address);
  const plain = Buffer.from([0, ip.length === 4 ? FAMILY_IPV4 : FAMILY_IPV6, port >> 8, port, ...ip]);
  return { type: XOR_MAPPED_ADDRESS, value: xorAddress(plain, transactionId) };
}

export function readMappedAddress(message: StunMessage): { address: string; port: number } | undefined {
  const value = findAttribute(message, XOR_MAPPED_ADDRESS);
  if (!value) return undefined;
  const plain = xorAddress(value, message.transactionId);
  const ip = plain.subarray(4);
  if (plain[1] === FAMILY_IPV4 && ip.length === 4)
    return { address: ip.join('.'), port: plain.readUInt16BE(2) };
  if (plain[1] !== FAMILY_IPV6 || ip.length !== 16) return undefined;
  const groups = ip.toString('hex').replace(/.{4}(?!$)/g, '$&:');
  return { address: shortestIpv6(groups), port: plain.readUInt16BE(2) };
}

/** The text stays out of the error, as it may be a secret. */
export function checkStunText(name: string, text: string, maxLength = MAX_VALUE_BYTES): string {
  if (typeof text === 'string' && text !== '' && text.length <= maxLength) return text;
  const actual = typeof text === 'string' ? { length: text.length } : typeof text;
  throw invalidArgument(name, `a string of 1 to ${maxLength} characters`, actual);
}

export function checkStunAttributes(
  name: string,
  attributes: readonly StunAttribute[],
): readonly StunAttribute[] {
  if (!Array.isArray(attributes)) throw invalidArgument(name, 'an array', attributes);
  for (const attribute of attributes) {
    checkInteger(`each type in ${name}`, attribute?.type, 0, 0xffff);
    const { length } = checkBytes(`each value in ${name}`, attribute.value);
    checkInteger(`the length of each value in ${name}`, length, 0, MAX_VALUE_BYTES);
  }
  return attributes;
}

function append(message: Buffer, type: number, value: Uint8Array): Buffer {
  const bytes = Buffer.alloc(message.length + ATTRIBUTE_HEADER_BYTES + padded(value.length));
  bytes.set(message);
  bytes.writeUInt16BE(bytes.length - HEADER_BYTES, 2);
  bytes.writeUInt16BE(type, message.length);
  bytes.writeUInt16BE(value.length, message.length + 2);
  bytes.set(value, message.length + ATTRIBUTE_HEADER_BYTES);
  return bytes;
}

/** Both checks cover what stands before them, with a length field that ends at the check itself. */
function coveredBy(valueBytes: number, before: Buffer): Buffer {
  const covered = Buffer.from(before);
  covered.writeUInt16BE(before.length - HEADER_BYTES + ATTRIBUTE_HEADER_BYTES + valueBytes, 2);
  return covered;
}

function integrity(before: Buffer, key: StunKey): Buffer {
  return createHmac('sha1', key).update(coveredBy(INTEGRITY_BYTES, before)).digest();
}

/** RFC 8489 §14.7. Node has `zlib.crc32` only from 20.15 on. */
function fingerprint(before: Buffer): Buffer {
  let crc = ~0;
  for (const byte of coveredBy(FINGERPRINT_BYTES, before)) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? CRC32_POLYNOMIAL : 0);
  }
  const value = Buffer.alloc(FINGERPRINT_BYTES);
  value.writeInt32BE(~crc ^ FINGERPRINT_XOR);
  return value;
}

/** Its own inverse. */
function xorAddress(value: Uint8Array, transactionId: Uint8Array): Buffer {
  const mask = [0, 0, MAGIC_COOKIE[0], MAGIC_COOKIE[1], ...MAGIC_COOKIE, ...transactionId];
  return Buffer.from(Array.from(value, (byte, i) => byte ^ mask[i]));
}

const shortestIpv6 = (address: string): string => new SocketAddress({ address, family: 'ipv6' }).address;

function addressBytes(address: string): number[] {
  const text = isIPv4(address)
    ? address
    : shortestIpv6(address.split('%')[0]).replace(/^::ffff:(?=\d+\.)/, '');
  const groupBytes = (group: string): number[] => {
    if (group.includes('.')) return group.split('.').map(Number);
    return group === '' ? [] : [...Buffer.from(group.padStart(4, '0'), 'hex')];
  };
  const [head, tail] = text.split('::').map((half) => half.split(':').flatMap(groupBytes));
  return tail ? [...head, ...Array(16 - head.length - tail.length).fill(0), ...tail] : head;
}
