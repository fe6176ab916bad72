import type { RuleSet, Timing } from './rules.js';
import type { Trip } from './types.js';

/** RFC 8083 §4.2: one receiver's reports keep coming, and show nothing new of what we send. */
export class MediaTimeout {
  readonly #rules: RuleSet;
  readonly #reporter: number;
  #reports = 0;
  #limitReports = 0;
  #since = 0;

  constructor(rules: RuleSet, reporter: number) {
    this.#rules = rules;
    this.#reporter = reporter;
  }

  /** The media arrived, or we stopped sending. */
  cancel(now: number): void {
    this.#reports = this.#limitReports = 0;
    this.#since = now;
  }

  stalled(timing: Timing, hasBlock: boolean, now: number): Trip | undefined {
    const reports = ++this.#reports;
    const limitReports = Math.max(this.#limitReports, this.#rules.mediaTimeoutReports(timing));
    this.#limitReports = limitReports;
    const stalledMs = now - this.#since;
    // Some stacks send a report per stream from one SSRC. Those for other streams lack our block and say
    // nothing about it, so reports without a block must also fill the time that real ones would have.
    if (reports < limitReports || (!hasBlock && stalledMs < (limitReports - 0.5) * timing.Tdr))
      return undefined;
    this.cancel(now);
    const reporter = this.#reporter;
    return { breaker: 'media-timeout', reporter, reports, limitReports, stalledMs, holdOffMs: stalledMs };
  }

  get level(): number {
    return this.#reports === 0 ? 0 : Math.min(1, this.#reports / this.#limitReports);
  }
}
