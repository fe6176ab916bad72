import { Cursor, checkPlace } from './cursor.js';
import { MAX_COUNT } from './header.js';
import { REPORT_BLOCK_BYTES, ReportBlockView, writeReportBlock } from './report-block.js';
import type { ReceiverReport, SenderReport } from './types.js';
import { PacketView } from './view.js';
import { checkList, decodeWords, forEachObject, type Writer } from './writer.js';

/** What SR and RR share (RFC 3550 §6.4): an SSRC, report blocks, and then a profile's extension. */
export abstract class ReportView extends PacketView {
  /** @internal */
  protected abstract readonly blocksOffset: number;
  private readonly block = new ReportBlockView(new Cursor(this.cursor.slab));

  get ssrc(): number {
    return this.cursor.u32(4);
  }

  get reportCount(): number {
    return this.cursor.parts;
  }

  report(index: number): ReportBlockView {
    checkPlace(index, this.reportCount);
    this.block.cursor.moveInside(this.cursor, this.blocksOffset + index * REPORT_BLOCK_BYTES);
    return this.block;
  }

  /** Empty when there is none. It shares the batch's memory. */
  extension(): Buffer {
    return this.cursor.subarray(this.extensionOffset, this.cursor.size);
  }

  /** @internal */
  protected withReports<T extends SenderReport | ReceiverReport>(packet: T): T {
    for (let i = 0; i < this.reportCount; i++) packet.reports.push(this.report(i).toJSON());
    if (this.extensionOffset < this.cursor.size) packet.extension = this.extension().toString('hex');
    return packet;
  }

  private get extensionOffset(): number {
    return this.blocksOffset + this.reportCount * REPORT_BLOCK_BYTES;
  }
}

export function openReport(
  out: Writer,
  packetType: number,
  packet: SenderReport | ReceiverReport,
  name: string,
): number {
  const start = out.openPacket(packetType, checkList(`${name}.reports`, packet.reports, MAX_COUNT).length);
  out.u32(`${name}.ssrc`, packet.ssrc);
  return start;
}

export function closeReport(
  out: Writer,
  start: number,
  packet: SenderReport | ReceiverReport,
  name: string,
): void {
  forEachObject(`${name}.reports`, packet.reports, (block, blockName) =>
    writeReportBlock(out, block, blockName),
  );
  if (packet.extension !== undefined) out.append(decodeWords(`${name}.extension`, packet.extension));
  out.close(name, start);
}
