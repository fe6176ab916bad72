import type { Trip, UsabilityLimits } from './types.js';

/** Loss is judged over at least this long: frequent reports each cover too few packets. */
const SLICE_MS = 1000;

/** RFC 8083 §4.4: loss or delay has stayed beyond the application's limits. CE marks play no part (§7). */
export class Usability {
  readonly #limits: Required<UsabilityLimits>;
  readonly #reporter: number;
  #sliceMs = 0;
  #lossTimesMs = 0;
  #unusableMs = 0;

  constructor(limits: Required<UsabilityLimits>, reporter: number) {
    this.#limits = limits;
    this.#reporter = reporter;
  }

  add(durationMs: number, intervalLoss: number, rttMs: number | undefined): Trip | undefined {
    const { maxLoss, maxRttMs, durationMs: limitMs } = this.#limits;
    this.#sliceMs += durationMs;
    this.#lossTimesMs += intervalLoss * durationMs;
    if (this.#sliceMs < Math.min(SLICE_MS, limitMs)) return undefined;

    const loss = this.#lossTimesMs / this.#sliceMs;
    const unusableMs = loss > maxLoss || (rttMs ?? 0) > maxRttMs ? this.#unusableMs + this.#sliceMs : 0;
    this.#sliceMs = this.#lossTimesMs = 0;
    this.#unusableMs = unusableMs < limitMs ? unusableMs : 0;
    if (unusableMs < limitMs) return undefined;
    const reporter = this.#reporter;
    return { breaker: 'usability', reporter, loss, rttMs: rttMs ?? null, unusableMs, holdOffMs: unusableMs };
  }

  get level(): number {
    return this.#unusableMs / this.#limits.durationMs;
  }
}
