import { difference32 } from './serial.js';

/** RFC 3551 §6's static payload types whose clock is not 8 kHz audio or 90 kHz video. */
const UNUSUAL_CLOCK_RATES: Record<number, number> = {
  6: 16_000,
  10: 44_100,
  11: 44_100,
  14: 90_000,
  16: 11_025,
  17: 22_050,
};
const LAST_STATIC_AUDIO_TYPE = 18;

/** The clock rate of a static payload type; for any other, that of video. */
export function defaultClockRate(payloadType: number): number {
  return UNUSUAL_CLOCK_RATES[payloadType] ?? (payloadType <= LAST_STATIC_AUDIO_TYPE ? 8000 : 90_000);
}

/** Interarrival jitter (RFC 3550 §6.4.1), kept in milliseconds so that it survives a change of clock rate. */
export class JitterMeter {
  jitterMs = 0;
  clockRate = 0;
  #timestamp = 0;
  #arrivedAt = 0;

  record(timestamp: number, clockRate: number, at: number): void {
    if (clockRate === this.clockRate) {
      const D = at - this.#arrivedAt - (1000 * difference32(timestamp, this.#timestamp)) / clockRate;
      this.jitterMs += (Math.abs(D) - this.jitterMs) / 16;
    }
    this.clockRate = clockRate;
    this.#timestamp = timestamp;
    this.#arrivedAt = at;
  }
}
