import { RTP_HEADER_BYTES } from '../../wire/rtp.js';
import { difference16, NEARBY } from '../../wire/serial.js';
import type { Datagram } from '../layers/datagram.js';

const SSRC_AT = 8;
/** Linux joins no more. */
export const MAX_SEGMENTS = 128;
/** A burst is at least one whole packet and part of another. */
export const MIN_BURST_RATIO = 1.5;

/**
 * With segmentation or receive offload, a capture sees a burst of equal packets as one datagram. The size of
 * those packets shows by where the header recurs, with a sequence number nearby. 0 for an ordinary datagram.
 */
export function segmentBytesOf(datagram: Datagram): number {
  const { payload, length } = datagram;
  if (payload.length < length) return 0;
  const ssrc = payload.subarray(SSRC_AT, RTP_HEADER_BYTES);
  const sequence = payload.readUInt16BE(2);
  let found = Math.max(RTP_HEADER_BYTES, Math.ceil(length / MAX_SEGMENTS)) + SSRC_AT - 1;
  // Bounded, as an SSRC of zero recurs all through a silent payload.
  for (let tries = 0; tries < 4; tries++) {
    found = payload.indexOf(ssrc, found + 1);
    if (found < 0) break;
    const start = found - SSRC_AT;
    // A relay passes on gaps, copies and late packets.
    const step = difference16(payload.readUInt16BE(start + 2), sequence);
    if (payload[start] >> 6 === 2 && Math.abs(step) <= NEARBY) return start;
  }
  return 0;
}
