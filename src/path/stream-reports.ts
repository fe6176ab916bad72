import type { HeardPacket } from '../wire/rtcp/incoming.js';
import type { EcnCounts, ReportBlock } from '../wire/rtcp/types.js';

/** Far more than fit an MTU; it bounds the work that one datagram can cause. */
const MAX_REPORTS = 256;

/** What one receiver says about one stream in one datagram. */
export interface StreamReport {
  reporter: number;
  ssrc: number;
  block?: ReportBlock;
  /** From ECN feedback or an XR summary. A datagram with both counts once. */
  ecn?: EcnCounts;
  /** An XR summary has none of its own, and takes that of the report block (RFC 6679 §5.2). */
  highestSequence: number;
}

/** Joins a datagram's report blocks, ECN feedback and ECN summaries by receiver and stream. */
export function streamReports(packets: readonly HeardPacket[]): StreamReport[] {
  const reports: StreamReport[] = [];
  let byReporter: Map<number, Map<number, StreamReport>> | undefined;
  const find = (reporter: number, ssrc: number) => byReporter?.get(reporter)?.get(ssrc);
  const add = (report: StreamReport): void => {
    byReporter ??= new Map();
    byReporter.set(report.reporter, (byReporter.get(report.reporter) ?? new Map()).set(report.ssrc, report));
    reports.push(report);
  };
  for (const packet of packets) {
    if (reports.length >= MAX_REPORTS) break;
    if (packet.type === 'sr' || packet.type === 'rr') {
      for (const block of packet.reports) {
        const { ssrc, highestSequence } = block;
        if (!find(packet.ssrc, ssrc))
          add({ reporter: packet.ssrc, ssrc, block, ecn: undefined, highestSequence });
      }
    } else if (packet.type === 'ecn-feedback') {
      const { ssrc: reporter, mediaSsrc: ssrc, highestSequence } = packet;
      const report = find(reporter, ssrc);
      if (report) Object.assign(report, { ecn: packet, highestSequence });
      else add({ reporter, ssrc, block: undefined, ecn: packet, highestSequence });
    } else if (packet.type === 'xr') {
      for (const block of packet.blocks) {
        if (block.type !== 'ecn-summary') continue;
        for (const counts of block.streams) {
          const report = find(packet.ssrc, counts.ssrc);
          if (report) report.ecn ??= counts;
        }
      }
    }
  }
  return reports;
}
