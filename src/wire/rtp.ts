import { checkBytes, codedError } from '../errors.js';

export const RTP_HEADER_BYTES = 12;

export type RtpFault = 'rtp-truncated' | 'rtp-bad-version' | 'rtp-bad-padding';

export const notRtp = (fault: RtpFault): Error =>
  codedError('ERR_RTP_INVALID', `packet must be an RTP packet (${fault})`, TypeError);

export const PADDING_BIT = 0x20;
export const EXTENSION_BIT = 0x10;
export const MARKER_BIT = 0x80;

/** V8 allocates to return a number above 2^31 from a call that it has not inlined, but never for this. */
export function int32At(bytes: Uint8Array, at: number): number {
  return (bytes[at] << 24) | (bytes[at + 1] << 16) | (bytes[at + 2] << 8) | bytes[at + 3];
}

export const uint32At = (bytes: Uint8Array, at: number): number => int32At(bytes, at) >>> 0;

/**
 * One packet's header (RFC 3550 §5.1), which can be read into again and again.
 *
 *     |V=2|P|X|  CC   |M|     PT      |       sequence number         |
 *     |                           timestamp                           |
 *     |                             SSRC                              |
 *     :               CSRCs, then the header extension                :
 */
export class RtpHeader {
  marker = false;
  payloadType = 0;
  sequence = 0;
  timestamp = 0;
  ssrc = 0;
  /** Of the whole packet. */
  packetBytes = 0;
  /** From the packet's start. */
  payloadOffset = RTP_HEADER_BYTES;
  payloadBytes = 0;
  /** When it was sent or received. It travels here because V8 allocates for a fraction passed as an argument. */
  at = 0;

  /** Reads the fixed twelve bytes, which SRTP leaves in the clear. */
  readFixed(bytes: Uint8Array, offset: number, length: number): RtpFault | undefined {
    if (length < RTP_HEADER_BYTES) return 'rtp-truncated';
    if (bytes[offset] >> 6 !== 2) return 'rtp-bad-version';
    this.marker = (bytes[offset + 1] & MARKER_BIT) !== 0;
    this.payloadType = bytes[offset + 1] & ~MARKER_BIT;
    this.sequence = (bytes[offset + 2] << 8) | bytes[offset + 3];
    this.timestamp = int32At(bytes, offset + 4) >>> 0;
    this.ssrc = int32At(bytes, offset + 8) >>> 0;
    this.packetBytes = length;
    return undefined;
  }

  /** After `readFixed`, finds where the payload begins. That too is in the clear under SRTP. */
  findHeaderEnd(bytes: Uint8Array, offset: number): RtpFault | undefined {
    const first = bytes[offset];
    const length = this.packetBytes;
    let start = RTP_HEADER_BYTES + 4 * (first & 0x0f);
    if (first & EXTENSION_BIT) {
      if (start + 4 > length) return 'rtp-truncated';
      start += 4 + 4 * ((bytes[offset + start + 2] << 8) | bytes[offset + start + 3]);
    }
    if (start > length) return 'rtp-truncated';
    this.payloadOffset = start;
    this.payloadBytes = length - start;
    return undefined;
  }

  /** After `readFixed`, finds the payload, without its padding. */
  findPayload(bytes: Uint8Array, offset: number): RtpFault | undefined {
    const fault = this.findHeaderEnd(bytes, offset);
    if (fault || !(bytes[offset] & PADDING_BIT)) return fault;
    const padding = bytes[offset + this.packetBytes - 1];
    if (padding === 0 || padding > this.payloadBytes) return 'rtp-bad-padding';
    this.payloadBytes -= padding;
    return undefined;
  }

  /** Reads the fixed part of a packet that the caller vouches for, so that a fault is the caller's mistake. */
  readOwn(packet: Uint8Array): this {
    const fault = this.readFixed(checkBytes('packet', packet), 0, packet.length);
    if (fault) throw notRtp(fault);
    return this;
  }
}

export const MAX_CSRCS = 15;

export const csrcCountOf = (packet: Uint8Array): number => packet[0] & MAX_CSRCS;

export interface RtpFields {
  marker: boolean;
  payloadType: number;
  sequence: number;
  timestamp: number;
  csrcs?: readonly number[] | undefined;
  extensionBlock?: Uint8Array | undefined;
}

/** A packet around a copy of the payload. It gets its SSRC as it leaves. */
export function writeRtp(
  { marker, payloadType, sequence, timestamp, csrcs, extensionBlock }: RtpFields,
  payload: Uint8Array,
): Buffer {
  const listEnd = RTP_HEADER_BYTES + 4 * (csrcs?.length ?? 0);
  const headerBytes = listEnd + (extensionBlock?.length ?? 0);
  const packet = Buffer.allocUnsafe(headerBytes + payload.length);
  packet[0] = 0x80 | (csrcs?.length ?? 0) | (extensionBlock ? EXTENSION_BIT : 0);
  packet[1] = (marker ? MARKER_BIT : 0) | payloadType;
  setSequence(packet, sequence);
  packet.writeUInt32BE(timestamp, 4);
  setSsrc(packet, 0);
  for (let i = 0; csrcs && i < csrcs.length; i++) packet.writeUInt32BE(csrcs[i], RTP_HEADER_BYTES + 4 * i);
  if (extensionBlock) packet.set(extensionBlock, listEnd);
  packet.set(payload, headerBytes);
  return packet;
}

export function setSequence(packet: Uint8Array, sequence: number): void {
  packet[2] = sequence >> 8;
  packet[3] = sequence;
}

export function setSsrc(packet: Uint8Array, ssrc: number): void {
  packet[8] = ssrc >> 24;
  packet[9] = ssrc >> 16;
  packet[10] = ssrc >> 8;
  packet[11] = ssrc;
}
