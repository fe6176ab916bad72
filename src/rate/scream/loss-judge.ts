import type { PacketResult } from '../../packet-results.js';

/** The draft's LOSS_RATE_THRESHOLD: so much loss with no queue is the link's own until proven otherwise. */
const BASE_ALLOWANCE = 0.01;
const OWN_LOSS_MARGIN = 1.5;
/** A run is alarming this many gaps over its allowance, and by the usual gaps of so many packets more. */
const ALARM_GAPS = 4;
const ALARM_PACKETS = 100;
/** The draft's LOSS_RATE_THRESHOLD_POLICER. More than this is never the link's own. */
const MAX_OWN_LOSS = 0.12;
/** A policer drops nothing at this share of the rate that it let through. It is just above the share that is held. */
const TRIAL_SHARE = 0.96;
/** A source under this share of the rate is not probing the path. Mild loss is no reason to starve it in a trial. */
const THIN_SOURCE_SHARE = 0.5;
const MILD_LOSS = 0.05;
const MIN_TRIAL_PACKETS = 25;
const MEMORY_PACKETS = 2000;
/** An alarm leaves the past this much weight, so that the trial after it counts. */
const DOUBTED_MEMORY_PACKETS = 100;
/** Under this, a link is taken to have no loss of its own. */
const LOSSY_LINK = 0.002;

const newRun = () => ({ gaps: 0, lost: 0, arrived: 0, bytes: 0, from: Infinity, to: -Infinity });

/**
 * Tells a link's own loss from congestion. Loss at a standing queue is congestion. With no queue, a cumulative sum
 * finds runs with more loss than usual: a policer's or a short buffer's, which a lower rate cures, or else the link's.
 * Packets lost in a row are one gap, as a fade takes them whatever the rate.
 */
export class LossJudge {
  readonly #usual = { gaps: 0, arrived: 0 };
  /** The packets since the loss was last within its allowance. */
  #run = newRun();
  #isInGap = false;
  #hasQueueLoss = false;
  /** After a back-off and up to this rate, what is still lost is the link's own loss. */
  #trialBitsPerSecond = 0;
  #judgedAt = -Infinity;

  /** Whether the link loses packets at any rate, so that one loss at a queue proves little. */
  get isLinkLossy(): boolean {
    return this.#ownLoss() > LOSSY_LINK;
  }

  /** With `isGuessed`, only the number of losses is known, and not that they came in a row. */
  add({ status, bytes, sentAt }: PacketResult, isAtQueue: boolean, isGuessed: boolean): void {
    const isLost = status === 'lost';
    const isNewGap = isLost && (isGuessed || !this.#isInGap);
    this.#isInGap = isLost;
    // What was in flight at a verdict cannot show whether the back-off helped.
    if (sentAt < this.#judgedAt) return;
    this.#hasQueueLoss ||= isLost && isAtQueue;
    const run = this.#run;
    run.from = Math.min(run.from, sentAt);
    run.to = Math.max(run.to, sentAt);
    if (!isLost) run.bytes += bytes;
    if (isAtQueue && !this.isLinkLossy) return;
    if (isNewGap) run.gaps++;
    if (isLost) {
      run.lost++;
      return;
    }
    run.arrived++;
    if (this.#excessGaps() <= 0) this.#acceptRun();
  }

  /** Call it after each feedback. A limit is the rate that got through while a run of loss was congestion. */
  judge(
    bitsPerSecond: number,
    now: number,
  ): { hasQueueLoss: boolean; limitBitsPerSecond: number | undefined } {
    const hasQueueLoss = this.#hasQueueLoss;
    this.#hasQueueLoss = false;
    const { lost, arrived } = this.#run;
    const isAlarming = this.#excessGaps() > ALARM_GAPS + ALARM_PACKETS * this.#ownLoss();
    const endsTrial =
      this.#trialBitsPerSecond > 0 && (isAlarming || bitsPerSecond > this.#trialBitsPerSecond);
    if (endsTrial) this.#trialBitsPerSecond = 0;
    const isOwnLoss = endsTrial
      ? lost < MAX_OWN_LOSS * Math.max(lost + arrived, MIN_TRIAL_PACKETS)
      : isAlarming &&
        lost < MILD_LOSS * arrived &&
        this.#runBitsPerSecond() < THIN_SOURCE_SHARE * bitsPerSecond;
    if (isOwnLoss) this.#acceptRun();
    else if (isAlarming) return { hasQueueLoss, limitBitsPerSecond: this.#beginTrial(now) };
    return { hasQueueLoss, limitBitsPerSecond: undefined };
  }

  #beginTrial(now: number): number {
    const limitBitsPerSecond = this.#runBitsPerSecond();
    const usual = this.#usual;
    const kept = Math.min(1, DOUBTED_MEMORY_PACKETS / usual.arrived);
    usual.gaps *= kept;
    usual.arrived *= kept;
    this.#run = newRun();
    this.#judgedAt = now;
    this.#trialBitsPerSecond = TRIAL_SHARE * limitBitsPerSecond;
    return limitBitsPerSecond;
  }

  #acceptRun(): void {
    const [usual, run] = [this.#usual, this.#run];
    const kept = Math.exp(-run.arrived / MEMORY_PACKETS);
    usual.gaps = kept * usual.gaps + run.gaps;
    usual.arrived = kept * usual.arrived + run.arrived;
    run.gaps = run.lost = run.arrived = run.bytes = 0;
    run.from = Infinity;
    run.to = -Infinity;
  }

  #runBitsPerSecond(): number {
    const { bytes, from, to } = this.#run;
    return (8000 * bytes) / Math.max(1, to - from);
  }

  #ownLoss(): number {
    return Math.min(MAX_OWN_LOSS, this.#usual.gaps / Math.max(1, this.#usual.arrived));
  }

  #excessGaps(): number {
    return this.#run.gaps - (BASE_ALLOWANCE + OWN_LOSS_MARGIN * this.#ownLoss()) * this.#run.arrived;
  }
}
