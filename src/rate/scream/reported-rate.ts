import { clamp } from '../controller.js';

/** Reports that come more often than this share one step of growth. */
const STEP_MS = 1000;
const STARTUP_GROWTH = 0.8;
/** Near the last limit. What exceeds the link for a whole report interval must fit its buffer. */
const MIN_GROWTH = 0.02;
/** Near one that has shown itself only once and with no queue, as a brief outage does. */
const DOUBTING_GROWTH = 0.1;
const MAX_GROWTH = 0.5;
const BACKOFF = 0.85;
const MAX_LOSS = 0.75;
/** So much loss with no queue is more likely an outage than a limit. */
const OUTAGE_LOSS = 1 / 3;
/** And so is loss that leaves less than this of the last rate which met none. */
const OUTAGE_SHARE = 0.9;

/** What a report without arrival times tells. */
export interface Report {
  /** Marks, or loss that is not the link's own. */
  hasCongestion: boolean;
  hasQueue: boolean;
  /** Its newest packet left long ago, though more have followed. That is a fresher sign of a queue, but less sure. */
  isLagging: boolean;
  /** The share of its packets that were lost. */
  loss: number;
  /** When the first of its packets left. */
  from: number;
  /** The time since the last one. */
  elapsedMs: number;
  deliveredBitsPerSecond: number;
  /** The rate that the streams have made use of. */
  usedBitsPerSecond: number;
  /** The most that they can vouch for. */
  usableBitsPerSecond: number;
}

/**
 * The rate for a peer with plain reports. A window would swing widely, as they come many round trips apart.
 * This falls to below what got through, and grows by its distance from there: slowly near it, and fast far from it.
 */
export class ReportedRate {
  #limitBitsPerSecond = 0;
  #leastGrowth = MIN_GROWTH;
  #cleanBitsPerSecond = 0;
  #cut = { at: -Infinity, loss: 0 };

  next(bitsPerSecond: number, report: Report, now: number): number {
    const { hasCongestion, loss, from, elapsedMs } = report;
    // A report's round trip is as old as the sender report that it echoes, and start-up cannot wait for the next.
    const hasQueue = report.hasQueue || (report.isLagging && this.#limitBitsPerSecond === 0);
    const sent = Math.min(bitsPerSecond, report.usedBitsPerSecond);
    if (!hasCongestion && !hasQueue) {
      this.#cleanBitsPerSecond = sent;
      const grown = bitsPerSecond * (1 + this.#growth(bitsPerSecond) * Math.min(1, elapsedMs / STEP_MS));
      return Math.max(bitsPerSecond, Math.min(grown, report.usableBitsPerSecond));
    }
    // The report after a back-off still tells of the congestion before it.
    if (from < this.#cut.at && loss <= this.#cut.loss) return bitsPerSecond;
    this.#cut = { at: now, loss };
    // A report on one of several streams, or on a source with pauses, understates what the path delivers.
    const limit = Math.max(report.deliveredBitsPerSecond, BACKOFF * sent * (1 - Math.min(loss, MAX_LOSS)));
    // A limit that we have run into still carries what it did before. After an outage none is known.
    const isOutage =
      !report.hasQueue &&
      (loss >= OUTAGE_LOSS || sent * (1 - loss) < OUTAGE_SHARE * this.#cleanBitsPerSecond);
    this.#leastGrowth = hasQueue || this.#limitBitsPerSecond > 0 ? MIN_GROWTH : DOUBTING_GROWTH;
    this.#limitBitsPerSecond = isOutage ? 0 : limit;
    this.#cleanBitsPerSecond = 0;
    return Math.min(bitsPerSecond, BACKOFF * limit);
  }

  #growth(bitsPerSecond: number): number {
    if (this.#limitBitsPerSecond === 0) return STARTUP_GROWTH;
    const excess = bitsPerSecond / this.#limitBitsPerSecond - 1;
    // Well above it with no sign of congestion, the limit has gone.
    return clamp(Math.max(Math.abs(excess) / 2, excess - 2 * MIN_GROWTH), this.#leastGrowth, MAX_GROWTH);
  }
}
