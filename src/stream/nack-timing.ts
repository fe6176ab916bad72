import type { Path } from '../path/path.js';

const ASSUMED_RTT_MS = 100;
/** The sender may have to finish a packet, or wait for its pacer. */
const SENDER_DELAY_MS = 10;
const RTT_MARGIN = 1.25;
const MIN_REORDER_MS = 2;
const MAX_REORDER_MS = 100;
const REORDER_MARGIN = 1.25;
/** The wait for reordering shrinks by this with each real loss. */
const REORDER_DECAY = 0.98;

/** How long a receiver waits before it asks for a packet, and before it asks again (RFC 4588 §6.3). */
export class NackTiming {
  reorderMs = MIN_REORDER_MS;
  readonly #path: Path;
  /** From a request to its packet. A session that only receives knows no round trip, and has only this to go by. */
  #answerMs: number | undefined;

  constructor(path: Path) {
    this.#path = path;
  }

  get retryMs(): number {
    return RTT_MARGIN * (Math.max(this.#path.rttMs, this.#answerMs ?? 0) || ASSUMED_RTT_MS) + SENDER_DELAY_MS;
  }

  /** Whether a packet that comes this long after it was asked for must have been on its way already. */
  isTooSoon(afterMs: number): boolean {
    return afterMs < this.#path.rttMs / 2;
  }

  /** A packet that was missed for this long came by itself. */
  cameLate(lateMs: number): void {
    this.reorderMs = Math.min(MAX_REORDER_MS, Math.max(this.reorderMs, REORDER_MARGIN * lateMs));
  }

  /** A packet came this long after it was first asked for. After several requests that is only an upper bound. */
  cameAsked(afterMs: number, asks: number): void {
    this.reorderMs = Math.max(MIN_REORDER_MS, REORDER_DECAY * this.reorderMs);
    const before = this.#answerMs;
    if (before !== undefined) this.#answerMs = before + (afterMs - before) / (asks === 1 ? 4 : 32);
    else if (asks === 1 || this.#path.rttMs === 0) this.#answerMs = afterMs;
  }
}
