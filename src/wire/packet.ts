import { Buffer } from 'node:buffer';
import { invalidArgument } from '../errors.js';
import { RTP_HEADER_BYTES, type RtpFault, RtpHeader } from './rtp.js';

/** The largest UDP payload over IPv4, less room for SRTP and for a profile's header. */
const MAX_PACKET_BYTES = 65_400;

export function checkPacketBytes(bytes: number): number {
  if (bytes <= MAX_PACKET_BYTES) return bytes;
  throw invalidArgument('the size of an RTP packet', `at most ${MAX_PACKET_BYTES}`, bytes);
}

/**
 * A well-formed RTP packet: its bytes, and its header, which is parsed once. Nothing changes either, so any number of
 * streams can send one packet. `at` is when it arrived, or was handed over to be sent.
 */
export class Packet extends RtpHeader {
  readonly bytes: Uint8Array;
  readonly offset: number;
  /** False while the bytes are a socket's or a caller's, and hold only for the present call. */
  readonly isOwned: boolean;

  private constructor(bytes: Uint8Array, offset: number, isOwned: boolean) {
    super();
    this.bytes = bytes;
    this.offset = offset;
    this.isOwned = isOwned;
  }

  /** Reads a packet where it lies. */
  static parse(
    bytes: Uint8Array,
    offset: number,
    length: number,
    at: number,
    isOwned = false,
  ): Packet | RtpFault {
    const packet = new Packet(bytes, offset, isOwned);
    packet.at = at;
    return packet.readFixed(bytes, offset, length) ?? packet.findPayload(bytes, offset) ?? packet;
  }

  /** Takes over bytes that we have written ourselves. */
  static of(bytes: Uint8Array, at: number): Packet {
    return Packet.parse(bytes, 0, bytes.length, at, true) as Packet;
  }

  /** Where the header extension begins. Without one, that is `payloadOffset`. */
  get extensionOffset(): number {
    return RTP_HEADER_BYTES + 4 * (this.bytes[this.offset] & 0x0f);
  }

  /** A part of the packet, or all of it. It shares the memory. */
  view(from = 0, to = this.packetBytes): Uint8Array {
    const { bytes } = this;
    if (to - from === bytes.length) return bytes;
    return new Uint8Array(bytes.buffer, bytes.byteOffset + this.offset + from, to - from);
  }

  copyBytes(): Buffer {
    const copy = Buffer.allocUnsafe(this.packetBytes);
    copy.set(this.view());
    return copy;
  }

  /** For one who keeps the packet. */
  owned(): Packet {
    return this.isOwned ? this : Packet.of(this.copyBytes(), this.at);
  }
}

const SAMPLED_BYTES = 16;
const FNV_PRIME = 0x01000193;

/** Tells a copy from another packet under the same number, by the timestamp and both ends of the payload. Never 0. */
export function fingerprint({ bytes, offset, timestamp, payloadOffset, payloadBytes }: Packet): number {
  const first = offset + payloadOffset;
  const last = first + payloadBytes - 1;
  let hash = Math.imul(Math.imul(timestamp, FNV_PRIME) ^ payloadBytes, FNV_PRIME);
  for (let i = Math.min(SAMPLED_BYTES, payloadBytes) - 1; i >= 0; i--)
    hash = Math.imul(hash ^ bytes[first + i] ^ (bytes[last - i] << 8), FNV_PRIME);
  return hash || 1;
}
