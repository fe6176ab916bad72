import { difference16, difference32 } from '../../wire/serial.js';
import type { CapturedPacket } from './captured-packet.js';

const STEPS_TO_BE_STEADY = 3;
/** A step must miss the usual one by this many of them. Less may be a frame that the encoder left out. */
const LEAP_STEPS = 2;
const MIN_STEPS_BACK = 3;
const MIN_SHARE_BACK = 0.05;

/** Watches the step from one timestamp to the next, to tell what the sender did from what the network did. */
export class TimestampSteps {
  readonly #previous = { payloadType: -1, sequence: 0, timestamp: 0, at: 0 };
  #usualTicks = 0;
  #inARow = 0;
  #steps = 0;
  #stepsBack = 0;
  /** The usual step if the last packet leapt from it, and else 0. */
  #missedTicks = 0;
  #spacingMs = 0;

  /** Frames are sent in another order than they are shown, as with B-frames. */
  get areShuffled(): boolean {
    return this.#stepsBack >= MIN_STEPS_BACK && this.#stepsBack >= MIN_SHARE_BACK * this.#steps;
  }

  record({ payloadType, sequence, timestamp, at }: CapturedPacket): void {
    const previous = this.#previous;
    const isNext = payloadType === previous.payloadType && difference16(sequence, previous.sequence) === 1;
    const ticks = difference32(timestamp, previous.timestamp);
    const spacingMs = at - previous.at;
    previous.payloadType = payloadType;
    previous.sequence = sequence;
    previous.timestamp = timestamp | 0;
    previous.at = at;
    this.#missedTicks = 0;
    if (!isNext || ticks === 0) return;
    this.#steps++;
    if (ticks < 0) this.#stepsBack++;
    const usual = this.#usualTicks;
    if (ticks === usual) {
      this.#inARow++;
      return;
    }
    if (
      this.#inARow >= STEPS_TO_BE_STEADY &&
      Math.abs(ticks - usual) >= LEAP_STEPS * usual &&
      !this.areShuffled
    ) {
      this.#missedTicks = usual;
      this.#spacingMs = spacingMs;
    }
    this.#usualTicks = ticks;
    this.#inARow = 1;
  }

  /** Whether the last packet came at its usual time with a timestamp far from it. A delay does the reverse. */
  hasJumped(clockRate: number): boolean {
    if (this.#missedTicks <= 0) return false;
    const usualMs = (1000 * this.#missedTicks) / clockRate;
    return Math.abs(this.#spacingMs - usualMs) <= usualMs / 2;
  }
}
