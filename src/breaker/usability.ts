import type { Interval } from '../path/remote-receiver.js';
import type { Trip, UsabilityLimits } from './types.js';

/** Loss is judged over at least this long: frequent reports each cover too few packets. */
const SLICE_MS = 1000;

/** RFC 8083 §4.4: loss or delay has stayed beyond the application's limits. CE marks play no part (§7). */
export class Usability {
  readonly #limits: Required<UsabilityLimits>;
  readonly #reporter: number;
  #slice = { durationMs: 0, covered: 0, lost: 0 };
  #unusableMs = 0;

  constructor(limits: Required<UsabilityLimits>, reporter: number) {
    this.#limits = limits;
    this.#reporter = reporter;
  }

  add(interval: Interval, rttMs: number | undefined): Trip | undefined {
    const { maxLoss, maxRttMs, durationMs: limitMs } = this.#limits;
    const slice = this.#slice;
    slice.durationMs += interval.durationMs;
    slice.covered += interval.covered;
    slice.lost += interval.loss * interval.covered;
    if (slice.durationMs < Math.min(SLICE_MS, limitMs / 2)) return undefined;
    this.#slice = { durationMs: 0, covered: 0, lost: 0 };

    const loss = slice.lost / slice.covered;
    const isUnusable = slice.covered > 0 && (loss > maxLoss || (rttMs ?? 0) > maxRttMs);
    // The first bad slice may be mostly a pause, or mostly good, so it fills half the time at most.
    const addedMs = this.#unusableMs === 0 ? Math.min(slice.durationMs, limitMs / 2) : slice.durationMs;
    const unusableMs = isUnusable ? this.#unusableMs + addedMs : 0;
    this.#unusableMs = unusableMs < limitMs ? unusableMs : 0;
    if (unusableMs < limitMs) return undefined;
    const reporter = this.#reporter;
    return { breaker: 'usability', reporter, loss, rttMs: rttMs ?? null, unusableMs, holdOffMs: unusableMs };
  }

  get level(): number {
    return this.#unusableMs / this.#limits.durationMs;
  }
}
