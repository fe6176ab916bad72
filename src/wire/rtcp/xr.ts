import { checkInteger, checkOneOf, invalidArgument } from '../../errors.js';
import { Cursor, collect } from './cursor.js';
import {
  ECN_SUMMARY_BLOCK_TYPE,
  ECN_SUMMARY_STREAM_BYTES,
  EcnSummaryView,
  writeEcnSummary,
} from './ecn-summary.js';
import { HEADER_BYTES, PacketType } from './header.js';
import type { ExtendedReport, OpaqueBlock } from './types.js';
import { PacketView, View } from './view.js';
import { decodeWords, forEachObject, type Writer } from './writer.js';

const BLOCKS_OFFSET = 8;
const BLOCK_TYPES = ['ecn-summary', 'opaque'];

/** Passes over summaries of a wrong length (RFC 6679 §5.2). A sound block must follow. */
function skipDiscarded(cursor: Cursor, from: number): number {
  let block = from;
  while (
    cursor.u8(block) === ECN_SUMMARY_BLOCK_TYPE &&
    (cursor.declaredBytes(block) - HEADER_BYTES) % ECN_SUMMARY_STREAM_BYTES !== 0
  ) {
    block += cursor.declaredBytes(block);
  }
  return block;
}

function nextBlock(cursor: Cursor, from: number): number {
  const block = skipDiscarded(cursor, from);
  return block + cursor.declaredBytes(block);
}

export class OpaqueBlockView extends View {
  readonly type = 'opaque';

  get blockType(): number {
    return this.cursor.u8(0);
  }

  get typeSpecific(): number {
    return this.cursor.u8(1);
  }

  /** What follows the block's header. It shares the batch's memory. */
  data(): Buffer {
    return this.cursor.subarray(HEADER_BYTES, this.cursor.declaredBytes(0));
  }

  toJSON(): OpaqueBlock {
    const { type, blockType, typeSpecific } = this;
    return { type, blockType, typeSpecific, data: this.data().toString('hex') };
  }
}

/**
 * Extended report (RFC 3611 §2 and §3).
 *
 *      0 |V=2|P|reserved |    PT=207     |            length             |
 *      4 |                             SSRC                              |
 *      8 |      BT       | type-specific |         block length          | per block
 *     12 :                        block contents                         :
 */
export class ExtendedReportView extends PacketView {
  readonly type = 'xr';
  private readonly summary = new EcnSummaryView(new Cursor(this.cursor.slab));
  private readonly opaque = new OpaqueBlockView(new Cursor(this.cursor.slab));

  get ssrc(): number {
    return this.cursor.u32(4);
  }

  get blockCount(): number {
    return this.cursor.parts;
  }

  block(index: number): EcnSummaryView | OpaqueBlockView {
    const offset = skipDiscarded(this.cursor, this.cursor.seek(index, BLOCKS_OFFSET, nextBlock));
    const view = this.cursor.u8(offset) === ECN_SUMMARY_BLOCK_TYPE ? this.summary : this.opaque;
    view.cursor.moveInside(this.cursor, offset);
    return view;
  }

  toJSON(): ExtendedReport {
    return {
      type: this.type,
      ssrc: this.ssrc,
      blocks: collect(this.blockCount, (i) => this.block(i).toJSON()),
    };
  }
}

function writeOpaqueBlock(out: Writer, block: OpaqueBlock, name: string): void {
  if (block.blockType === ECN_SUMMARY_BLOCK_TYPE) {
    throw invalidArgument(
      `${name}.type`,
      `'ecn-summary' for block type ${ECN_SUMMARY_BLOCK_TYPE}`,
      block.type,
    );
  }
  const start = out.openBlock(
    checkInteger(`${name}.blockType`, block.blockType, 0, 0xff),
    checkInteger(`${name}.typeSpecific`, block.typeSpecific, 0, 0xff),
  );
  out.append(decodeWords(`${name}.data`, block.data));
  out.close(name, start);
}

export function writeExtendedReport(out: Writer, packet: ExtendedReport, name: string): void {
  const start = out.openPacket(PacketType.Xr, 0);
  out.u32(`${name}.ssrc`, packet.ssrc);
  forEachObject(`${name}.blocks`, packet.blocks, (block, blockName) => {
    checkOneOf(`${blockName}.type`, block.type, BLOCK_TYPES);
    if (block.type === 'ecn-summary') writeEcnSummary(out, block, blockName);
    else writeOpaqueBlock(out, block, blockName);
  });
  out.close(name, start);
}
