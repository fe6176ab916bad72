import { PacketType } from './header.js';
import { closeReport, openReport, ReportView } from './report.js';
import type { ReceiverReport } from './types.js';
import type { Writer } from './writer.js';

/**
 * Receiver report (RFC 3550 §6.4.2).
 *
 *      0 |V=2|P|   RC    |    PT=201     |            length             |
 *      4 |                     SSRC of packet sender                     |
 *      8 :            RC report blocks, then any extension               :
 */
export class ReceiverReportView extends ReportView {
  readonly type = 'rr';
  /** @internal */
  protected readonly blocksOffset = 8;

  toJSON(): ReceiverReport {
    return this.withReports<ReceiverReport>({ type: this.type, ssrc: this.ssrc, reports: [] });
  }
}

export function writeReceiverReport(out: Writer, packet: ReceiverReport, name: string): void {
  const start = openReport(out, PacketType.Rr, packet, name);
  closeReport(out, start, packet, name);
}
