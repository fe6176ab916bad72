import type { StreamReport } from '../../path/stream-reports.js';
import { difference32 } from '../../wire/serial.js';

const MAX_REPORTERS = 16;
const FRACTION_UNITS = 256;

/**
 * The loss that a stream's receivers report during a capture. Their counters run from the start of the call, so
 * a first report counts only where it shows that all its loss lies among the captured packets.
 */
export class ReportedLoss {
  /** Of the receiver that lost most. */
  lost = 0;
  /** The fraction lost in a first report whose interval began before the capture. */
  earlyLoss = 0;
  readonly #reporters = new Map<number, { cumulative: number; highestSequence: number; lost: number }>();

  /** `covered` counts the numbers from the first captured to the report's highest. False for a stale report. */
  record(report: StreamReport, covered: number): boolean {
    const { reporter, block, ecn, highestSequence } = report;
    const cumulative = Math.max(0, block?.cumulativeLost ?? ecn?.lost ?? 0);
    const last = this.#reporters.get(reporter);
    if (
      last ? difference32(highestSequence, last.highestSequence) < 0 : this.#reporters.size >= MAX_REPORTERS
    )
      return false;
    const growth = last ? cumulative - last.cumulative : this.#firstLoss(report, cumulative, covered);
    this.#reporters.set(reporter, { cumulative, highestSequence, lost: (last?.lost ?? 0) + growth });
    this.lost = 0;
    for (const { lost } of this.#reporters.values()) this.lost = Math.max(this.lost, lost);
    return true;
  }

  #firstLoss({ block, ecn }: StreamReport, cumulative: number, covered: number): number {
    if (covered <= 0) return 0;
    if (ecn && ecn.ect0 + ecn.ect1 + ecn.ce + ecn.notEct + ecn.lost - ecn.duplicates <= covered)
      return cumulative;
    if (!block?.fractionLost) return 0;
    // The fraction is rounded down (RFC 3550 A.3), and a receiver may have missed the first few packets.
    if (cumulative <= Math.ceil(((block.fractionLost + 1) * covered) / FRACTION_UNITS)) return cumulative;
    this.earlyLoss = Math.max(this.earlyLoss, block.fractionLost / FRACTION_UNITS);
    return 0;
  }
}
