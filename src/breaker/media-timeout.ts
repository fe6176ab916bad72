import type { RuleSet, Timing } from './rules.js';
import type { Trip } from './types.js';

/** RFC 8083 §4.2: one receiver's reports keep coming, and show nothing new of what we send. */
export class MediaTimeout {
  readonly #rules: RuleSet;
  readonly #reporter: number;
  #reports = 0;
  #limitReports = 0;
  #cancelledAt = 0;
  #firstReportAt = 0;
  #Tf = 0;
  #Tr = 0;

  constructor(rules: RuleSet, reporter: number) {
    this.#rules = rules;
    this.#reporter = reporter;
  }

  /** The media arrived, or we stopped sending. */
  cancel(now: number): void {
    this.#reports = this.#Tf = this.#Tr = 0;
    this.#cancelledAt = now;
  }

  /** A report that is weak evidence trips only once the stall could have held k reports `spacingMs` apart. */
  stalled(timing: Timing, spacingMs: number, now: number): Trip | undefined {
    const reports = ++this.#reports;
    if (reports === 1) this.#firstReportAt = now;
    // Reconsideration can only extend the timeout. Tdr is the pace within the stall, though: a receiver that
    // reported on every frame slows down when nothing comes, and the old count would take it minutes.
    this.#Tf = Math.max(this.#Tf, timing.Tf);
    this.#Tr = Math.max(this.#Tr, timing.Tr);
    const Tdr = reports === 1 ? timing.Tdr : Math.max(1, (now - this.#firstReportAt) / (reports - 1));
    const limitReports = this.#rules.mediaTimeoutReports({ Tf: this.#Tf, Tr: this.#Tr, Tdr });
    this.#limitReports = limitReports;

    const stalledMs = now - this.#cancelledAt;
    if (reports < limitReports || stalledMs < (this.#rules.k - 0.5) * spacingMs) return undefined;
    this.cancel(now);
    const reporter = this.#reporter;
    return { breaker: 'media-timeout', reporter, reports, limitReports, stalledMs, holdOffMs: stalledMs };
  }

  get level(): number {
    return this.#reports === 0 ? 0 : Math.min(1, this.#reports / this.#limitReports);
  }
}
