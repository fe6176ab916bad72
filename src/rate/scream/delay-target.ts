import { clamp } from '../controller.js';

/** The draft has 60. Back-off starts at half the target, so this keeps a plain queue near 27 ms. */
const TARGET_LO_MS = 50;
const TARGET_HI_MS = 400;
const SAMPLE_EVERY_MS = 50;
const VARIANCE_SAMPLES = 200;
const MEAN_SAMPLES = 50;
const CALM_VARIANCE = 0.2;
const LOSSY_RATE = 0.002;

const mean = (values: readonly number[]): number =>
  values.reduce((sum, value) => sum + value, 0) / values.length;

/** qdelay_target. It rises when a loss-based flow fills the queue whatever we do (SCReAM v2 §4.5.4). */
export class DelayTarget {
  ms = TARGET_LO_MS;

  /** Queue delays in units of the lowest target. */
  readonly #history: number[] = [];
  #sampledAt = -Infinity;
  #hasLoss = false;
  #lossEventRate = 0;

  update(queueDelayMs: number, hasLoss: boolean, now: number): void {
    this.#hasLoss ||= hasLoss;
    if (now - this.#sampledAt < SAMPLE_EVERY_MS) return;
    this.#lossEventRate += (Number(this.#hasLoss) - this.#lossEventRate) / VARIANCE_SAMPLES;
    this.#hasLoss = false;
    this.#sampledAt = now;
    const history = this.#history;
    if (history.push(queueDelayMs / TARGET_LO_MS) > VARIANCE_SAMPLES) history.shift();
    // At the lowest target with a short queue, no branch below changes anything.
    if (this.ms === TARGET_LO_MS && queueDelayMs < TARGET_LO_MS) return;

    const center = mean(history);
    const variance = mean(history.map((value) => (value - center) ** 2));
    const proposalMs = (mean(history.slice(-MEAN_SAMPLES)) + Math.sqrt(variance)) * TARGET_LO_MS;
    let ms = 0.9 * this.ms;
    if (this.#lossEventRate > LOSSY_RATE) ms = 1.5 * proposalMs;
    else if (variance < CALM_VARIANCE) ms = proposalMs;
    else if (proposalMs < TARGET_LO_MS) ms = Math.max(this.ms / 2, proposalMs);
    this.ms = clamp(ms, TARGET_LO_MS, TARGET_HI_MS);
  }
}
