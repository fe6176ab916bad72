import type { RtpHeader } from '../wire/rtp.js';
import { MIN_TD_MS } from './rules.js';
import type { Settings } from './settings.js';
import type { Trip } from './types.js';

/** With no packet for this long, we are not sending. */
const PAUSE_MS = MIN_TD_MS;

/** RFC 8083 §4.1: we send, and nothing comes back. One serves all the streams of a 5-tuple. */
export class RtcpTimeout {
  readonly #settings: Settings;
  #silentSince = Infinity;
  #lastSentAt = -Infinity;
  #pauseForgiven = false;
  #waitsForPacket = false;

  constructor(settings: Settings) {
    this.#settings = settings;
  }

  get #limitMs(): number {
    return this.#settings.rules.rtcpTimeoutIntervals * Math.max(this.#settings.Td, MIN_TD_MS);
  }

  get deadline(): number {
    return this.#waitsForPacket ? Infinity : this.#silentSince + this.#limitMs;
  }

  sent({ at: now }: RtpHeader): void {
    if (this.#silentSince === Infinity) {
      this.#silentSince = now;
    } else if (now - this.#lastSentAt > PAUSE_MS && !this.#pauseForgiven) {
      // A call on hold, or a stall of our own, is not the path's fault. Only once per silence, though, or
      // a slow sender would never time out.
      this.#silentSince = now;
      this.#pauseForgiven = true;
    }
    this.#lastSentAt = now;
    this.#waitsForPacket = false;
  }

  heard(now: number): void {
    this.#silentSince = now - this.#lastSentAt > PAUSE_MS ? Infinity : now;
    this.#pauseForgiven = false;
  }

  check(now: number): Trip | undefined {
    if (now < this.deadline) return undefined;
    if (now - this.#lastSentAt > PAUSE_MS) {
      this.#waitsForPacket = true;
      return undefined;
    }
    const silentMs = now - this.#silentSince;
    this.#silentSince = Infinity;
    return { breaker: 'rtcp-timeout', silentMs, limitMs: this.#limitMs, holdOffMs: this.#limitMs };
  }

  level(now: number): number {
    return now - this.#lastSentAt > PAUSE_MS ? 0 : Math.max(0, now - this.#silentSince) / this.#limitMs;
  }
}
