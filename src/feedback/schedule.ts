import type { RtpHeader } from '../wire/rtp.js';
import { FeedbackBudget } from './budget.js';

// A report is wanted at a frame's end, after so many packets, or after so long (SCReAM v2 §5).
const PACKETS_PER_REPORT = 8;
const MAX_WAIT_MS = 40;

/** When per-packet feedback is due: as soon as it is wanted, and the last has been paid for. */
export class FeedbackSchedule extends FeedbackBudget {
  dueAt = Infinity;
  #packets = 0;
  #wantedAt = Infinity;
  #hasReported = false;

  /** Less media than this leaves `dueAt` where it is, as a report is wanted and only waits to be paid for. */
  get quietBytes(): number {
    return this.#wantedAt <= this.readyAt ? this.owedBytes : 0;
  }

  arrived({ at, packetBytes, marker }: RtpHeader): void {
    this.earn(packetBytes);
    const isUrgent = ++this.#packets >= PACKETS_PER_REPORT || marker || !this.#hasReported;
    this.#wantedAt = Math.min(this.#wantedAt, isUrgent ? at : at + MAX_WAIT_MS);
    this.dueAt = Math.max(this.#wantedAt, this.readyAt);
  }

  /** `bytes` includes UDP and IP, and is 0 if there was nothing to tell. */
  reported(bytes: number, now: number): void {
    this.#packets = 0;
    this.#wantedAt = this.dueAt = Infinity;
    this.#hasReported ||= bytes > 0;
    if (bytes > 0) this.spend(bytes, now);
  }
}
