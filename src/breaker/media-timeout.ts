import type { StreamHistory } from '../path/history.js';
import type { Timing } from './rules.js';
import type { Settings } from './settings.js';
import type { Trip } from './types.js';

/** RFC 8083 §4.2: one receiver's reports keep coming, and show nothing new of what we send. */
export class MediaTimeout {
  level = 0;

  readonly #settings: Settings;
  readonly #history: StreamHistory;
  readonly #reporter: number;
  #reports = 0;
  #cancelledAt = 0;
  #cancelledAtSendingMs = 0;
  #firstReportAt = 0;
  #Tf = 0;
  #Tr = 0;

  constructor(settings: Settings, history: StreamHistory, reporter: number, now: number) {
    this.#settings = settings;
    this.#history = history;
    this.#reporter = reporter;
    this.cancel(now);
  }

  /** The media arrived, or we stopped sending. */
  cancel(now: number): void {
    this.level = this.#reports = this.#Tf = this.#Tr = 0;
    this.#cancelledAt = now;
    this.#cancelledAtSendingMs = this.#history.sendingMs;
  }

  /** A report that is weak evidence trips only once the stall could have held k reports `spacingMs` apart. */
  stalled(timing: Timing, spacingMs: number, now: number): Trip | undefined {
    const { rules, isPatient, mediaTimeoutMs } = this.#settings;
    const reports = ++this.#reports;
    if (reports === 1) this.#firstReportAt = now;
    // Reconsideration can only extend the timeout. Tdr is the pace within the stall, though: a receiver that
    // reported on every frame slows down when nothing comes, and the old count would take it minutes.
    this.#Tf = Math.max(this.#Tf, timing.Tf);
    this.#Tr = Math.max(this.#Tr, timing.Tr);
    const Tdr = reports === 1 ? timing.Tdr : Math.max(1, (now - this.#firstReportAt) / (reports - 1));
    const limitReports = rules.mediaTimeoutReports({ Tf: this.#Tf, Tr: this.#Tr, Tdr });

    const sendingMs = isPatient ? this.#history.sendingMs - this.#cancelledAtSendingMs : Infinity;
    const stalledMs = Math.min(now - this.#cancelledAt, sendingMs);
    this.level = Math.min(
      1,
      reports / limitReports,
      mediaTimeoutMs ? Math.max(0, stalledMs) / mediaTimeoutMs : 1,
    );
    if (this.level < 1 || stalledMs < (rules.k - 0.5) * spacingMs) return undefined;
    this.cancel(now);
    const reporter = this.#reporter;
    return { breaker: 'media-timeout', reporter, reports, limitReports, stalledMs, holdOffMs: stalledMs };
  }
}
