import { PacketType } from './header.js';
import { closeReport, openReport, ReportView } from './report.js';
import type { SenderReport } from './types.js';
import type { Writer } from './writer.js';

/**
 * Sender report (RFC 3550 §6.4.1).
 *
 *      0 |V=2|P|   RC    |    PT=200     |            length             |
 *      4 |                        SSRC of sender                         |
 *      8 |                    NTP timestamp, seconds                     |
 *     12 |                    NTP timestamp, fraction                    |
 *     16 |                         RTP timestamp                         |
 *     20 |                     sender's packet count                     |
 *     24 |                     sender's octet count                      |
 *     28 :            RC report blocks, then any extension               :
 */
export class SenderReportView extends ReportView {
  readonly type = 'sr';
  /** @internal */
  protected readonly blocksOffset = 28;

  get ntpSeconds(): number {
    return this.cursor.u32(8);
  }

  get ntpFraction(): number {
    return this.cursor.u32(12);
  }

  get rtpTimestamp(): number {
    return this.cursor.u32(16);
  }

  get packetCount(): number {
    return this.cursor.u32(20);
  }

  get octetCount(): number {
    return this.cursor.u32(24);
  }

  toJSON(): SenderReport {
    return this.withReports<SenderReport>({
      type: this.type,
      ssrc: this.ssrc,
      ntpSeconds: this.ntpSeconds,
      ntpFraction: this.ntpFraction,
      rtpTimestamp: this.rtpTimestamp,
      packetCount: this.packetCount,
      octetCount: this.octetCount,
      reports: [],
    });
  }
}

export function writeSenderReport(out: Writer, packet: SenderReport, name: string): void {
  const start = openReport(out, PacketType.Sr, packet, name);
  out.u32(`${name}.ntpSeconds`, packet.ntpSeconds);
  out.u32(`${name}.ntpFraction`, packet.ntpFraction);
  out.u32(`${name}.rtpTimestamp`, packet.rtpTimestamp);
  out.u32(`${name}.packetCount`, packet.packetCount);
  out.u32(`${name}.octetCount`, packet.octetCount);
  closeReport(out, start, packet, name);
}
