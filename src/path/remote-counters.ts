import type { EcnCounts } from '../wire/rtcp/types.js';
import { difference16, difference32 } from '../wire/serial.js';
import type { ByMark, StreamHistory } from './history.js';

/** A first packet that was overtaken moves the start of the receiver's count. */
const MISCOUNT_TOLERANCE = 3;
const NO_COUNTS: EcnCounts = { ect0: 0, ect1: 0, ce: 0, notEct: 0, lost: 0, duplicates: 0 };

/** The marks that arrived while a receiver went from one of our packets to another. */
export interface ArrivedMarks {
  from: number;
  to: number;
  /** Every copy. */
  arrived: ByMark;
  duplicates: number;
  /** At most this many of `arrived` were sent before `from`. */
  late: number;
}

/** The change between two cumulative reports (RFC 6679 §7.4.2). Late packets make `lost` negative. */
export function countsSince(before: EcnCounts, after: EcnCounts): EcnCounts {
  return {
    ect0: difference32(after.ect0, before.ect0),
    ect1: difference32(after.ect1, before.ect1),
    ce: difference16(after.ce, before.ce),
    notEct: difference16(after.notEct, before.notEct),
    lost: difference16(after.lost, before.lost),
    duplicates: difference16(after.duplicates, before.duplicates),
  };
}

/** How many sequence numbers the counters account for (RFC 6679 §8.2). */
function packetsCovered({ ect0, ect1, ce, notEct, lost, duplicates }: EcnCounts): number {
  return ect0 + ect1 + ce + notEct + lost - duplicates;
}

/** One receiver's RFC 6679 counters for one stream, freed of their wraps and restarts. */
export class RemoteCounters {
  /** The last packet that they cover, in our numbering. */
  covered = -Infinity;
  ce = 0;
  /** Numbers that the receiver has not seen, whether we sent them or not. */
  missing = 0;
  /** Reports in a row whose counters did not add up. */
  miscounts = 0;
  /** How often the receiver has begun to count, 0 before its first counters. */
  starts = 0;

  readonly #history: StreamHistory;
  #counts = NO_COUNTS;

  constructor(history: StreamHistory) {
    this.#history = history;
  }

  /** Undefined where the counters are stale, do not add up, or reach back further than the history. */
  read(counts: EcnCounts, to: number): ArrivedMarks | undefined {
    const history = this.#history;
    const isFirst = this.starts === 0;
    const delta = isFirst ? counts : countsSince(this.#counts, counts);
    const wentBack = Math.min(delta.ect0, delta.ect1, delta.ce, delta.notEct, delta.duplicates) < 0;
    if (to < this.covered || (wentBack && to === this.covered)) return undefined;

    const from = isFirst ? to - packetsCovered(counts) + 1 : this.covered + 1;
    const missingBefore = this.missing;
    if (isFirst || wentBack) this.starts++;
    this.missing = wentBack ? counts.lost : Math.max(counts.lost, missingBefore + delta.lost);
    if (!wentBack && delta.ce <= history.numbers + delta.duplicates) this.ce += delta.ce;
    this.#counts = counts;
    this.covered = to;
    // First counters are of use only if their 16 bits cannot have wrapped yet.
    if (from < history.lowest || (isFirst && to - history.first > 0x7fff)) return undefined;

    // A receiver counts the numbers that we skipped as lost, unless it takes the gap for a restart.
    const span = to - from + 1;
    const covered = packetsCovered(delta);
    const sent = covered < span ? history.countMarks(from, to).reduce((sum, each) => sum + each) : span;
    const miscount = Math.max(0, covered - span, sent - covered);
    if (wentBack || miscount > delta.duplicates + MISCOUNT_TOLERANCE) {
      this.miscounts++;
      return undefined;
    }
    this.miscounts = 0;
    const arrived: ByMark = [delta.notEct, delta.ect1, delta.ect0, delta.ce];
    return { from, to, arrived, duplicates: delta.duplicates, late: missingBefore + miscount };
  }
}
