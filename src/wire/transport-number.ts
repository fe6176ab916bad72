import type { Packet } from './packet.js';
import { csrcCountOf, EXTENSION_BIT, RTP_HEADER_BYTES, type RtpHeader } from './rtp.js';
import { formOf, readExtensions, writeExtensions } from './rtp-extensions.js';

// Transport-cc's number for each packet of a 5-tuple: two bytes in a header extension.

/** Browsers have no fixed id for it. This is Chromium's usual one. */
export const DEFAULT_TRANSPORT_CC_ID = 3;
const NUMBER_BYTES = 2;

/** The number as one packet carries it: under which id, and in which of RFC 8285's forms. */
export interface TransportStamp {
  readonly id: number;
  readonly number: number;
  readonly isTwoByte: boolean;
}

/** `header` is that of the packet in `bytes`, read as far as its payload. */
export function readTransportNumber(bytes: Uint8Array, header: RtpHeader, id: number): number | undefined {
  const block = bytes.subarray(RTP_HEADER_BYTES + 4 * csrcCountOf(bytes), header.payloadOffset);
  for (const { id: each, data } of readExtensions(block))
    if (each === id) return data.length >= NUMBER_BYTES ? (data[0] << 8) | data[1] : undefined;
  return undefined;
}

/** Undefined for a packet whose extension is not RFC 8285's, and so has no room for the number. */
export function extensionFormOf(packet: Packet): ReturnType<typeof formOf> {
  const { extensionOffset, payloadOffset } = packet;
  return extensionOffset === payloadOffset ? 'one-byte' : formOf(packet.view(extensionOffset, payloadOffset));
}

/** The packet's whole header with the number, in place of any that it had. */
export function stampedHeader(packet: Packet, { id, number, isTwoByte }: TransportStamp): Buffer {
  const start = packet.extensionOffset;
  const others = readExtensions(packet.view(start, packet.payloadOffset)).filter((it) => it.id !== id);
  const block = writeExtensions([...others, { id, data: Uint8Array.of(number >> 8, number) }], isTwoByte);
  const header = Buffer.concat([packet.view(0, start), block]);
  header[0] |= EXTENSION_BIT;
  return header;
}
