import { Packet } from './packet.js';
import { MARKER_BIT, PADDING_BIT, setSequence, setSsrc } from './rtp.js';

// RFC 4588 §4: the original's header with another type, number and SSRC; its number; then its payload.

export const ORIGINAL_SEQUENCE_BYTES = 2;

function retyped(bytes: Buffer, payloadType: number, at: number): Packet {
  bytes[0] &= ~PADDING_BIT;
  bytes[1] = (bytes[1] & MARKER_BIT) | payloadType;
  return Packet.of(bytes, at);
}

/** `sequence` is the number that the original left under. The result gets its own number and SSRC as it leaves. */
export function wrapRtx(original: Packet, sequence: number, payloadType: number): Packet {
  const { payloadOffset, payloadBytes } = original;
  const payload = original.view(payloadOffset, payloadOffset + payloadBytes);
  const parts = [original.view(0, payloadOffset), Uint8Array.of(sequence >> 8, sequence), payload];
  return retyped(Buffer.concat(parts), payloadType, original.at);
}

export function originalSequenceOf({ bytes, offset, payloadOffset }: Packet): number {
  return (bytes[offset + payloadOffset] << 8) | bytes[offset + payloadOffset + 1];
}

export function unwrapRtx(rtx: Packet, payloadType: number, ssrc: number): Packet {
  const { payloadOffset, payloadBytes } = rtx;
  const payload = rtx.view(payloadOffset + ORIGINAL_SEQUENCE_BYTES, payloadOffset + payloadBytes);
  const bytes = Buffer.concat([rtx.view(0, payloadOffset), payload]);
  setSequence(bytes, originalSequenceOf(rtx));
  setSsrc(bytes, ssrc);
  return retyped(bytes, payloadType, rtx.at);
}
