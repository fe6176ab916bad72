import { difference32 } from '../wire/serial.js';

/** A timestamp that leaps this far, and misses the clock by as much, has jumped. No delay does that. */
const LEAP_MS = 500;
/** A source that stops its timestamps on hold misses the clock without a leap. This is libwebrtc's limit. */
const MAX_DIFFERENCE_MS = 5000;

/** Interarrival jitter (RFC 3550 §6.4.1), kept in milliseconds so that it survives a change of clock rate. */
export class JitterMeter {
  jitterMs = 0;
  clockRate = 0;
  #timestamp = 0;
  #arrivedAt = 0;

  record(timestamp: number, clockRate: number, at: number): void {
    if (clockRate === this.clockRate) {
      const mediaMs = (1000 * difference32(timestamp, this.#timestamp)) / clockRate;
      const D = Math.abs(at - this.#arrivedAt - mediaMs);
      if (D < (Math.abs(mediaMs) > LEAP_MS ? LEAP_MS : MAX_DIFFERENCE_MS))
        this.jitterMs += (D - this.jitterMs) / 16;
    }
    this.clockRate = clockRate;
    this.#timestamp = timestamp | 0;
    this.#arrivedAt = at;
  }
}
