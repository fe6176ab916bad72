import type { HeardPacket } from './rtcp/incoming.js';
import type { OpaqueBlock } from './rtcp/types.js';

export const MAX_NONCE_PACKETS = 32_768;
export const NONCE_HEADER_BYTES = 12;
export const CHUNK_BYTES = 2;
export const VECTOR_BITS = 15;
/** The fixed fields after the XR block's own header. */
const CHUNKS_OFFSET = 8;
const VECTOR_FLAG = 0x8000;
const RUN_OF_ONES = 0x4000;
const MAX_RUN = 0x3fff;

/**
 * The XR block of draft-westerlund-avt-ecn-for-rtp-01 §5.3, with the chunks of RFC 3611 §4.1. It never got a
 * block type, so it travels as an opaque block.
 *
 *      0 |      BT       |R R R R|INV|RNV|         block length          |
 *      4 |                    SSRC of the media sender                   |
 *      8 |           begin_seq           |     end_seq, the last one     |
 *     12 :             chunk             |             chunk             :
 */
export interface NonceBlock {
  ssrc: number;
  beginSequence: number;
  /** The XOR of the marks before `beginSequence`, and the same after the last packet. */
  initialSum: number;
  resultingSum: number;
  /** For each packet: 1 if it was lost or CE, and so is not in the sum. */
  excluded: Uint8Array;
}

export function writeNonceBlock(blockType: number, block: NonceBlock): OpaqueBlock {
  const { ssrc, beginSequence, initialSum, resultingSum, excluded } = block;
  const chunks = toChunks(excluded);
  // The zeros that fill the last word are the terminating null chunk.
  const bytes = Buffer.alloc(CHUNKS_OFFSET + 4 * Math.ceil(chunks.length / 2));
  bytes.writeUInt32BE(ssrc, 0);
  bytes.writeUInt16BE(beginSequence & 0xffff, 4);
  bytes.writeUInt16BE((beginSequence + excluded.length - 1) & 0xffff, 6);
  for (const [i, chunk] of chunks.entries()) bytes.writeUInt16BE(chunk, CHUNKS_OFFSET + CHUNK_BYTES * i);
  return {
    type: 'opaque',
    blockType,
    typeSpecific: (initialSum << 2) | resultingSum,
    data: bytes.toString('hex'),
  };
}

/** A datagram's blocks, by `nonceKey`. */
export function findNonceBlocks(
  packets: readonly HeardPacket[],
  blockType: number,
): Map<string, OpaqueBlock> {
  const blocks = new Map<string, OpaqueBlock>();
  for (const packet of packets) {
    if (packet.type !== 'xr') continue;
    for (const block of packet.blocks)
      if (block.type === 'opaque' && block.blockType === blockType)
        blocks.set(nonceKey(packet.ssrc, Number.parseInt(block.data.slice(0, 8), 16)), block);
  }
  return blocks;
}

export const nonceKey = (reporter: number, ssrc: number): string => `${reporter} ${ssrc}`;

/** Undefined if the block covers too many packets, or its chunks too few. */
export function readNonceBlock(
  { typeSpecific, data }: OpaqueBlock,
  maxPackets = MAX_NONCE_PACKETS,
): NonceBlock | undefined {
  const bytes = Buffer.from(data, 'hex');
  if (bytes.length < CHUNKS_OFFSET) return undefined;
  const beginSequence = bytes.readUInt16BE(4);
  const packets = ((bytes.readUInt16BE(6) - beginSequence) & 0xffff) + 1;
  if (packets > Math.min(maxPackets, MAX_NONCE_PACKETS)) return undefined;

  const excluded = new Uint8Array(packets);
  for (let at = CHUNKS_OFFSET, filled = 0; filled < packets; at += CHUNK_BYTES) {
    if (at + CHUNK_BYTES > bytes.length) return undefined;
    const chunk = bytes.readUInt16BE(at);
    if (chunk & VECTOR_FLAG) {
      for (let bit = VECTOR_BITS - 1; bit >= 0 && filled < packets; bit--)
        excluded[filled++] = (chunk >> bit) & 1;
    } else {
      excluded.fill(chunk & RUN_OF_ONES ? 1 : 0, filled, filled + (chunk & MAX_RUN));
      filled += chunk & MAX_RUN;
    }
  }
  const sums = { initialSum: (typeSpecific >> 2) & 0b11, resultingSum: typeSpecific & 0b11 };
  return { ssrc: bytes.readUInt32BE(0), beginSequence, ...sums, excluded };
}

/** Every chunk but the last stands for at least 15 packets. */
function toChunks(bits: Uint8Array): number[] {
  const chunks: number[] = [];
  for (let at = 0; at < bits.length; ) {
    let run = 1;
    while (run < MAX_RUN && bits[at + run] === bits[at]) run++;
    if (run >= VECTOR_BITS) {
      chunks.push((bits[at] ? RUN_OF_ONES : 0) | run);
      at += run;
      continue;
    }
    let chunk = VECTOR_FLAG;
    for (let bit = VECTOR_BITS - 1; bit >= 0; bit--) chunk |= (bits[at++] ?? 0) << bit;
    chunks.push(chunk);
  }
  return chunks;
}
