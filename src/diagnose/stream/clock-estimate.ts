import { difference32 } from '../../wire/serial.js';
import type { CapturedPacket } from './captured-packet.js';

export const USUAL_CLOCK_RATES = [8000, 16_000, 24_000, 32_000, 44_100, 48_000, 90_000];
const VIDEO_CLOCK_RATE = 90_000;
const FRAME_RATES = [5, 10, 12, 15, 20, 24, 25, 30, 50, 60];
/** Half the distance between 44.1 and 48 kHz. */
const RATE_TOLERANCE = 0.04;
/** A second that misses a rate by this much has half a vote. */
const CLOSE_FIT = 0.005;
const WINDOW_MS = 1000;
const MIN_ESTIMATE_MS = 150;
const SURE_VOTES_MS = 10_000;
const SURE_AFTER_MS = 120_000;
/** A timestamp that outruns the fastest clock by a second of it has jumped. */
const MAX_TICKS_PER_MS = 96;
const JUMP_MS = 1000;
/** How much a queue that never stops growing may slow the stream, and the step still tell its rate. */
const MAX_SLOWDOWN = 2.1;

interface Span {
  ticks: number;
  ms: number;
}

/** Codecs make frames of whole tens of milliseconds, and cameras keep to a few frame rates. */
function isUsualStep(ticks: number, clockRate: number): boolean {
  if (clockRate === VIDEO_CLOCK_RATE)
    return FRAME_RATES.some((rate) => Math.abs((rate * ticks) / clockRate - 1) < 0.002);
  return ticks > 0 && (100 * ticks) % clockRate === 0;
}

const misfit = ({ ticks, ms }: Span, clockRate: number): number =>
  Math.abs((1000 * ticks) / ms / clockRate - 1);

/**
 * The clock rate that a stream's timestamps show. While a queue grows, 48 kHz can look like 44.1 kHz, so each
 * second has a vote, and the usual step between two timestamps has the last word.
 */
export class ClockEstimate {
  /** The best so far. */
  clockRate: number | undefined;
  isSure = false;

  readonly #votesMs = USUAL_CLOCK_RATES.map(() => 0);
  readonly #fittingMs = USUAL_CLOCK_RATES.map(() => 0);
  readonly #whole: Span = { ticks: 0, ms: 0 };
  readonly #window: Span = { ticks: 0, ms: 0 };
  /** The majority vote of Boyer and Moore. */
  readonly #step = { ticks: 0, lead: 0 };
  #weightMs = 0;
  #previous: Pick<CapturedPacket, 'timestamp' | 'at'> | undefined;

  record(packet: CapturedPacket): void {
    const previous = this.#previous ?? packet;
    const ticks = difference32(packet.timestamp, previous.timestamp);
    if (ticks === 0 && this.#previous) return;
    this.#previous = { timestamp: packet.timestamp, at: packet.at };
    const ms = packet.at - previous.at;
    if (Math.abs(ticks) > MAX_TICKS_PER_MS * (Math.abs(ms) + JUMP_MS)) return;

    const step = this.#step;
    if (step.lead === 0) step.ticks = ticks;
    step.lead += step.ticks === ticks ? 1 : -1;
    // A gap in the arrivals has a window of its own, so that it spoils no other.
    if (ms >= WINDOW_MS / 2) this.update();
    const window = this.#window;
    window.ticks += ticks;
    window.ms += ms;
    if (window.ms >= WINDOW_MS) this.update();
  }

  /** Counts the packets since the last whole second too. */
  update(): void {
    const window = this.#window;
    const whole = this.#whole;
    whole.ticks += window.ticks;
    whole.ms += window.ms;
    // A long silence, through which some senders stop their timestamps, is no better evidence than a second.
    const weightMs = Math.min(window.ms, WINDOW_MS);
    this.#weightMs += weightMs;
    USUAL_CLOCK_RATES.forEach((rate, i) => {
      if (window.ms < MIN_ESTIMATE_MS || misfit(window, rate) >= RATE_TOLERANCE) return;
      this.#votesMs[i] += weightMs / (1 + (misfit(window, rate) / CLOSE_FIT) ** 2);
      this.#fittingMs[i] += weightMs;
    });
    window.ticks = window.ms = 0;
    if (whole.ms >= MIN_ESTIMATE_MS) this.#choose();
  }

  #choose(): void {
    const whole = this.#whole;
    const scores = USUAL_CLOCK_RATES.map((rate, i) => {
      // Jitter can spoil every single second, and not the whole.
      const error = misfit(whole, rate);
      if (error < RATE_TOLERANCE)
        return this.#votesMs[i] + this.#weightMs / 4 / (1 + (error / CLOSE_FIT) ** 2);
      return this.#fittingMs[i] >= Math.min(this.#weightMs / 4, 2 * WINDOW_MS) ? this.#votesMs[i] : 0;
    });
    const best = Math.max(...scores);
    const index = scores.indexOf(best);
    const paced = USUAL_CLOCK_RATES[index];
    const { ticks, lead } = this.#step;
    const stepped = USUAL_CLOCK_RATES.find(
      (rate) => rate >= paced && rate <= MAX_SLOWDOWN * paced && lead > 1 && isUsualStep(ticks, rate),
    );
    this.clockRate = best > 0 ? (stepped ?? paced) : undefined;
    const isSteady = this.#votesMs[index] >= SURE_VOTES_MS && this.clockRate === paced;
    this.isSure = best > 0 && (isSteady || this.#weightMs >= SURE_AFTER_MS);
  }
}
