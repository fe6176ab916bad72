import { UDP_IP_BYTES } from '../wire/udp.js';

/** Feedback's part of the 5% that RTCP may add to the media. Regular reports get the rest. */
const SHARE_OF_MEDIA = 0.03;
/** However thin the media, feedback is not held longer than this, unless a bandwidth is given. */
const MAX_INTERVAL_MS = 250;
/** With a bandwidth, a report is kept small enough to be paid for in this time. */
const MAX_PAYMENT_MS = 1000;

/** Keeps frequent feedback within the RTCP bandwidth: each report is paid for before the next may go. */
export class FeedbackBudget {
  /** When the next report may go. */
  readyAt = -Infinity;
  readonly #bitsPerSecond: number | undefined;
  #spentAt = -Infinity;
  #mediaBytesOwed = Infinity;
  #mediaBytes = 0;

  /** Without a bandwidth, the media received pays. */
  constructor(bitsPerSecond: number | undefined) {
    this.#bitsPerSecond = bitsPerSecond;
  }

  earn(packetBytes: number): void {
    this.#mediaBytes += packetBytes + UDP_IP_BYTES;
    if (this.#bitsPerSecond === undefined && this.#mediaBytes >= this.#mediaBytesOwed)
      this.readyAt = this.#spentAt;
  }

  /** The media, with UDP and IP, that would bring `readyAt` forward. */
  get owedBytes(): number {
    return this.#bitsPerSecond === undefined ? this.#mediaBytesOwed - this.#mediaBytes : Infinity;
  }

  /** The largest report that is paid for in time. */
  get maxBytes(): number {
    return ((this.#bitsPerSecond ?? Infinity) * MAX_PAYMENT_MS) / 8000;
  }

  /** `bytes` includes UDP and IP. */
  spend(bytes: number, now: number): void {
    this.#spentAt = now;
    this.#mediaBytes = this.#mediaBytesOwed = 0;
    this.readyAt = now + (this.#bitsPerSecond === undefined ? MAX_INTERVAL_MS : 0);
    this.charge(bytes);
  }

  /** After `spend`. The next report waits longer for thin media to pay for it. */
  economize(): void {
    if (this.#bitsPerSecond === undefined) this.readyAt = this.#spentAt + MAX_PAYMENT_MS;
  }

  /** Adds to the last report. */
  charge(bytes: number): void {
    if (this.#bitsPerSecond === undefined) this.#mediaBytesOwed += bytes / SHARE_OF_MEDIA;
    else this.readyAt += (8000 * bytes) / this.#bitsPerSecond;
  }
}
