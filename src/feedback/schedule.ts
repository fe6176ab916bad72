import type { RtpHeader } from '../wire/rtp.js';
import { UDP_IP_BYTES } from '../wire/udp.js';

// A report is wanted at a frame's end, after so many packets, or after so long (SCReAM v2 §5).
const PACKETS_PER_REPORT = 8;
const MAX_WAIT_MS = 40;
/** Feedback's part of the 5% that RTCP may add to the media. Regular reports get the rest. */
const SHARE_OF_MEDIA = 0.03;
/** However thin the media, feedback is not held longer than this, unless a bandwidth is given. */
const MAX_INTERVAL_MS = 250;
/** With a bandwidth, a report is kept small enough to be paid for in this time. */
const MAX_PAYMENT_MS = 1000;
const FIRST_CREDIT_BYTES = 2048;
const MAX_CREDIT_BYTES = 32_768;

/**
 * What we may send in answer to a peer's packets: as many bytes as it has sent. One small packet can claim a gap of
 * thousands, and the address that it came from may be a victim's.
 */
export class Credit {
  bytes = FIRST_CREDIT_BYTES;

  earn(packetBytes: number): void {
    this.bytes = Math.min(this.bytes + packetBytes + UDP_IP_BYTES, MAX_CREDIT_BYTES);
  }

  spend(bytes: number): void {
    this.bytes = Math.max(this.bytes - bytes, -FIRST_CREDIT_BYTES);
  }
}

/** When feedback is due: as soon as it is wanted, and the last has been paid for. */
export class FeedbackSchedule {
  dueAt = Infinity;
  /** Without a bandwidth, the media received pays. */
  readonly #bitsPerSecond: number | undefined;
  readonly #credit = new Credit();
  #packets = 0;
  #hasReported = false;
  #mediaBytesOwed = 0;
  #wantedAt = Infinity;
  #readyAt = -Infinity;

  constructor(bitsPerSecond: number | undefined) {
    this.#bitsPerSecond = bitsPerSecond;
  }

  /** The largest report that the peer's packets have earned, and that is paid for in time. */
  get maxBytes(): number {
    return Math.min(this.#credit.bytes, ((this.#bitsPerSecond ?? Infinity) * MAX_PAYMENT_MS) / 8000);
  }

  /** For per-packet feedback. */
  arrived({ at, packetBytes, marker }: RtpHeader): void {
    const isUrgent = ++this.#packets >= PACKETS_PER_REPORT || marker || !this.#hasReported;
    this.earn(packetBytes);
    this.#wantedAt = Math.min(this.#wantedAt, isUrgent ? at : at + MAX_WAIT_MS);
    this.dueAt = Math.max(this.#wantedAt, this.#readyAt);
  }

  earn(packetBytes: number): void {
    this.#credit.earn(packetBytes);
    this.#mediaBytesOwed = Math.max(0, this.#mediaBytesOwed - packetBytes - UDP_IP_BYTES);
    if (this.#bitsPerSecond === undefined && this.#mediaBytesOwed === 0) this.#readyAt = -Infinity;
  }

  want(at: number): void {
    this.#wantedAt = Math.min(this.#wantedAt, at);
    this.dueAt = Math.max(this.#wantedAt, this.#readyAt);
  }

  /** `bytes` includes UDP and IP, and is 0 if nothing was sent. An overloaded end lets thin media wait longer. */
  reported(bytes: number, now: number, isOverloaded = false): void {
    this.#packets = 0;
    this.#wantedAt = this.dueAt = Infinity;
    if (bytes === 0) return;
    this.#hasReported = true;
    this.#credit.spend(bytes);
    this.#mediaBytesOwed = Math.ceil(bytes / SHARE_OF_MEDIA);
    const longestMs = isOverloaded ? MAX_PAYMENT_MS : MAX_INTERVAL_MS;
    this.#readyAt =
      now + (this.#bitsPerSecond === undefined ? longestMs : (8000 * bytes) / this.#bitsPerSecond);
  }
}
