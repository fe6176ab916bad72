/** A peer may report only once it gets media. These are RFC 3550's longest waits, rounded up. */
const FIRST_REPORT_DUE_MS = 4000;
const NEXT_REPORT_DUE_MS = 7000;
/** After a pause this long, the peer may have stopped reporting too. */
const PAUSE_MS = 5000;
/** After a freeze of our own, the first packets leave before the reports that waited are read. */
const CONFIRM_MS = 100;

/** Notices that we keep sending and hear nothing of it, which may be the marks' fault (RFC 6679 §7.2.3). */
export class SilenceWatch {
  /** The longest gap that T_rr_interval allows (RFC 4585 §3.5.3), and time for the report to come. */
  readonly #longestGapMs: number;
  #dueAt = 0;
  #lastSentAt = -Infinity;
  #silentSince = Infinity;

  constructor(reportIntervalMs: number) {
    this.#longestGapMs = 1.5 * reportIntervalMs + 1000;
  }

  /** When a report is next due, unless we pause. */
  get dueAt(): number {
    return this.#dueAt;
  }

  heard(now: number): void {
    this.#dueAt = now + Math.max(NEXT_REPORT_DUE_MS, this.#longestGapMs);
    this.#silentSince = Infinity;
  }

  /** Asked for each packet that leaves. */
  isSilent(isFeedbackOverdue: boolean, now: number): boolean {
    if (now - this.#lastSentAt > PAUSE_MS)
      this.#dueAt =
        now + Math.max(this.#dueAt ? NEXT_REPORT_DUE_MS : FIRST_REPORT_DUE_MS, this.#longestGapMs);
    this.#lastSentAt = now;
    if (!isFeedbackOverdue && now <= this.#dueAt) return false;
    this.#silentSince = Math.min(this.#silentSince, now);
    return now - this.#silentSince >= CONFIRM_MS;
  }
}
