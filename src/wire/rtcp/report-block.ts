import { checkInteger } from '../../errors.js';
import type { ReportBlock } from './types.js';
import { View } from './view.js';
import type { Writer } from './writer.js';

export const REPORT_BLOCK_BYTES = 24;
const MIN_LOST = -0x800000;
const MAX_LOST = 0x7fffff;

/**
 * One source's block in an SR or RR (RFC 3550 §6.4.1).
 *
 *      0 |                        SSRC of source                         |
 *      4 | fraction lost |        cumulative number lost, signed         |
 *      8 |           extended highest sequence number received           |
 *     12 |                      interarrival jitter                      |
 *     16 |                            last SR                            |
 *     20 |                      delay since last SR                      |
 */
export class ReportBlockView extends View {
  get ssrc(): number {
    return this.cursor.u32(0);
  }

  get fractionLost(): number {
    return this.cursor.u8(4);
  }

  get cumulativeLost(): number {
    return (this.cursor.u32(4) << 8) >> 8;
  }

  get highestSequence(): number {
    return this.cursor.u32(8);
  }

  get jitter(): number {
    return this.cursor.u32(12);
  }

  get lastSr(): number {
    return this.cursor.u32(16);
  }

  get delaySinceLastSr(): number {
    return this.cursor.u32(20);
  }

  toJSON(): ReportBlock {
    return {
      ssrc: this.ssrc,
      fractionLost: this.fractionLost,
      cumulativeLost: this.cumulativeLost,
      highestSequence: this.highestSequence,
      jitter: this.jitter,
      lastSr: this.lastSr,
      delaySinceLastSr: this.delaySinceLastSr,
    };
  }
}

export function writeReportBlock(out: Writer, block: ReportBlock, name: string): void {
  out.u32(`${name}.ssrc`, block.ssrc);
  out.u8(`${name}.fractionLost`, block.fractionLost);
  const lost = checkInteger(
    `${name}.cumulativeLost`,
    block.cumulativeLost,
    Number.MIN_SAFE_INTEGER,
    Number.MAX_SAFE_INTEGER,
  );
  // RFC 3550 A.3: clamped, not wrapped.
  out.put(Math.min(Math.max(lost, MIN_LOST), MAX_LOST), 3);
  out.u32(`${name}.highestSequence`, block.highestSequence);
  out.u32(`${name}.jitter`, block.jitter);
  out.u32(`${name}.lastSr`, block.lastSr);
  out.u32(`${name}.delaySinceLastSr`, block.delaySinceLastSr);
}
