import { Cursor, checkPlace, collect } from './cursor.js';
import { writeEcnCounts } from './ecn-counts.js';
import { HEADER_BYTES } from './header.js';
import type { EcnSummaryBlock } from './types.js';
import { View } from './view.js';
import { forEachObject, type Writer } from './writer.js';

export const ECN_SUMMARY_BLOCK_TYPE = 13;
export const ECN_SUMMARY_STREAM_BYTES = 20;

export class EcnSummaryStreamView extends View {
  get ssrc(): number {
    return this.cursor.u32(0);
  }

  get ect0(): number {
    return this.cursor.u32(4);
  }

  get ect1(): number {
    return this.cursor.u32(8);
  }

  get ce(): number {
    return this.cursor.u16(12);
  }

  get notEct(): number {
    return this.cursor.u16(14);
  }

  get lost(): number {
    return this.cursor.u16(16);
  }

  get duplicates(): number {
    return this.cursor.u16(18);
  }

  toJSON(): EcnSummaryBlock['streams'][number] {
    const { ssrc, ect0, ect1, ce, notEct, lost, duplicates } = this;
    return { ssrc, ect0, ect1, ce, notEct, lost, duplicates };
  }
}

/**
 * The ECN summary block of an XR packet (RFC 6679 §5.2).
 *
 *      0 |     BT=13     |   reserved    |    length, five per stream    |
 *      4 |                     SSRC of media sender                      | per stream
 *      8 |                            ECT(0)                             |
 *     12 |                            ECT(1)                             |
 *     16 |            ECN-CE             |            not-ECT            |
 *     20 |             lost              |          duplicates           |
 */
export class EcnSummaryView extends View {
  readonly type = 'ecn-summary';
  private readonly part = new EcnSummaryStreamView(new Cursor(this.cursor.slab));

  get streamCount(): number {
    return (this.cursor.declaredBytes(0) - HEADER_BYTES) / ECN_SUMMARY_STREAM_BYTES;
  }

  stream(index: number): EcnSummaryStreamView {
    checkPlace(index, this.streamCount);
    this.part.cursor.moveInside(this.cursor, HEADER_BYTES + index * ECN_SUMMARY_STREAM_BYTES);
    return this.part;
  }

  toJSON(): EcnSummaryBlock {
    return { type: this.type, streams: collect(this.streamCount, (i) => this.stream(i).toJSON()) };
  }
}

export function writeEcnSummary(out: Writer, block: EcnSummaryBlock, name: string): void {
  const start = out.openBlock(ECN_SUMMARY_BLOCK_TYPE, 0);
  forEachObject(`${name}.streams`, block.streams, (stream, streamName) => {
    out.u32(`${streamName}.ssrc`, stream.ssrc);
    writeEcnCounts(out, stream, streamName);
  });
  out.close(name, start);
}
