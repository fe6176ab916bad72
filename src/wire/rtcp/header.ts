// The header that every RTCP packet starts with (RFC 3550 §6.4.1).
//
//   |V=2|P|  count  |      PT       |    length in words, minus 1   |

export const VERSION_BITS = 0x80;
export const VERSION_MASK = 0xc0;
export const PADDING_BIT = 0x20;
/** The largest value of the five-bit field, and so its mask. */
export const MAX_COUNT = 0x1f;
export const WORD_BYTES = 4;
export const HEADER_BYTES = 4;
export const MAX_PACKET_BYTES = 0x10000 * WORD_BYTES;

export const PacketType = {
  Sr: 200,
  Rr: 201,
  Sdes: 202,
  Bye: 203,
  App: 204,
  Rtpfb: 205,
  Psfb: 206,
  Xr: 207,
} as const;

export function roundUpToWord(bytes: number): number {
  return (bytes + WORD_BYTES - 1) & -WORD_BYTES;
}
