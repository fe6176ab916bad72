import { JitterMeter } from '../../stream/jitter.js';
import { defaultClockRate } from '../../wire/clock-rates.js';
import type { CapturedPacket } from './captured-packet.js';
import { ClockEstimate, USUAL_CLOCK_RATES } from './clock-estimate.js';
import { isKeyPress, LAST_STATIC_PAYLOAD_TYPE, type PayloadFormats } from './payload-formats.js';
import { TimestampSteps } from './timestamp-steps.js';

/** A stream may open with a few packets of padding or key presses, whose type then yields to the next. */
const PACKETS_TO_TAKE_OVER = 50;

export interface JitterResult {
  clockRate: number | null;
  clockRateFrom: 'sdp' | 'payload-type' | 'estimate' | null;
  meanJitterMs: number | null;
  maxJitterMs: number | null;
}

class JitterSummary extends JitterMeter {
  sumMs = 0;
  maxMs = 0;
  samples = -1;

  add({ timestamp, at }: CapturedPacket, clockRate: number, steps: TimestampSteps): void {
    // The meter takes no difference across a change of rate.
    if (steps.hasJumped(clockRate)) this.clockRate = 0;
    this.record(timestamp, clockRate, at);
    this.sumMs += this.jitterMs;
    this.maxMs = Math.max(this.maxMs, this.jitterMs);
    this.samples++;
  }
}

/**
 * A captured stream's jitter. Where nothing states the clock rate, it is measured at every usual rate until
 * the pace of the timestamps has shown which is right.
 */
export class StreamJitter {
  /** That of the packet last recorded; 0 if it is not known. */
  clockRate = 0;
  readonly steps = new TimestampSteps();

  readonly #signalled: PayloadFormats | undefined;
  readonly #stated = new JitterSummary();
  #statedBy: 'sdp' | 'payload-type' | undefined;
  #guessing: { payloadType: number; estimate: ClockEstimate; summaries: JitterSummary[] } | undefined;
  #guess: JitterSummary | undefined;
  #othersInARow = 0;

  constructor(signalled: PayloadFormats | undefined) {
    this.#signalled = signalled;
  }

  /** Gives the jitter now, if the clock rate is known and the figure tells of the network. */
  record(packet: CapturedPacket): number | undefined {
    this.steps.record(packet);
    const summary = this.#add(packet);
    this.clockRate = summary?.clockRate ?? 0;
    return this.steps.areShuffled ? undefined : summary?.jitterMs;
  }

  result(): JitterResult {
    const estimate = this.#guessing?.estimate;
    if (estimate?.isSure === false) estimate.update();
    const guess = this.#followEstimate();
    const isStated = this.#statedBy && this.#stated.samples >= (guess?.samples ?? 0);
    const summary = isStated ? this.#stated : guess;
    if (!summary) return { clockRate: null, clockRateFrom: null, meanJitterMs: null, maxJitterMs: null };
    return {
      clockRate: summary.clockRate,
      clockRateFrom: (isStated && this.#statedBy) || 'estimate',
      meanJitterMs: summary.sumMs / Math.max(1, summary.samples),
      maxJitterMs: summary.maxMs,
    };
  }

  #add(packet: CapturedPacket): JitterSummary | undefined {
    const { payloadType } = packet;
    const signalled = this.#signalled?.get(payloadType);
    if (signalled && isKeyPress(signalled)) return undefined;
    if (!signalled && payloadType > LAST_STATIC_PAYLOAD_TYPE) return this.#addGuessing(packet);
    this.#statedBy = signalled ? 'sdp' : 'payload-type';
    this.#stated.add(packet, signalled?.clockRate ?? defaultClockRate(payloadType), this.steps);
    return this.#stated;
  }

  #addGuessing(packet: CapturedPacket): JitterSummary | undefined {
    if (this.#statedBy && !this.#guessing) return undefined;
    if (packet.payloadType !== this.#guessing?.payloadType) {
      const mayYield = !this.#guessing?.estimate.clockRate && ++this.#othersInARow >= PACKETS_TO_TAKE_OVER;
      if (this.#guessing && !mayYield) return undefined;
      const summaries = USUAL_CLOCK_RATES.map(() => new JitterSummary());
      this.#guessing = { payloadType: packet.payloadType, estimate: new ClockEstimate(), summaries };
    }
    this.#othersInARow = 0;
    const { estimate, summaries } = this.#guessing;
    if (estimate.isSure) {
      this.#guess?.add(packet, this.#guess.clockRate, this.steps);
      return this.#guess;
    }
    for (let i = 0; i < summaries.length; i++) summaries[i].add(packet, USUAL_CLOCK_RATES[i], this.steps);
    estimate.record(packet);
    return this.#followEstimate();
  }

  #followEstimate(): JitterSummary | undefined {
    const clockRate = this.#guessing?.estimate.clockRate;
    if (clockRate !== this.#guess?.clockRate)
      this.#guess = this.#guessing?.summaries[USUAL_CLOCK_RATES.indexOf(clockRate ?? 0)];
    return this.#guess;
  }
}
