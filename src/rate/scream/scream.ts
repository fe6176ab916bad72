import { checkNumber } from '../../errors.js';
import { Ecn } from '../../marks.js';
import type { Feedback } from '../../packet-results.js';
import { checkLimits, clamp, type RateController, type RateLimits, type SendQueue } from '../controller.js';
import { FeedbackPace } from '../feedback-pace.js';
import { RateMeter } from '../rate-meter.js';
import { DelayTarget } from './delay-target.js';
import { MediaRate } from './media-rate.js';
import { QueueDelay } from './queue-delay.js';
import { MSS, ReferenceWindow, VIRTUAL_RTT_MS } from './reference-window.js';

const DEFAULT_START_BITS_PER_SECOND = 500_000;
/** The draft's BYTES_IN_FLIGHT_HEAD_ROOM and REF_WND_OVERHEAD_MIN. */
const GROWTH_HEADROOM = 1.5;
const FLIGHT_HEADROOM = 1.5;
/** A longer burst draws marks by itself, and those lower the rate by more than it gains. */
const MAX_BURST_MS = 1.8;
const LOSS_RATE_THRESHOLD = 0.01;
/** Two frames or so, since a shorter time would measure the frames and not the path. */
const MIN_RATE_WINDOW_MS = 50;
const PER_PACKET_FEEDBACK_MS = 100;
/** Feedback has stopped when this many of its intervals, and a round trip, pass without any. */
const MISSED_FEEDBACK = 3;
const MIN_SILENCE_MS = 200;

export interface ScreamOptions extends RateLimits {
  /** Default 500,000. */
  startBitsPerSecond?: number;
}

/** SCReAM v2 (draft-ietf-ccwg-rfc8298bis-screamv2). docs/rate-control.md lists where it departs from the draft. */
export class Scream implements RateController {
  readonly maxBurstMs: number = MAX_BURST_MS;
  readonly #limits: Required<RateLimits>;
  readonly #window = new ReferenceWindow();
  readonly #delay = new QueueDelay();
  readonly #delayTarget = new DelayTarget();
  readonly #media = new MediaRate();
  readonly #pace = new FeedbackPace();
  readonly #delivered = new RateMeter();
  readonly #sent = new RateMeter();
  #networkBitsPerSecond: number;
  #bytesInFlight = 0;
  #lastRttMs = 0;
  #lossRate = 0;
  #silentSince = Infinity;

  constructor(options: ScreamOptions = {}) {
    this.#limits = checkLimits(options);
    const { minBitsPerSecond, maxBitsPerSecond } = this.#limits;
    const start = checkNumber(
      'startBitsPerSecond',
      options.startBitsPerSecond ?? DEFAULT_START_BITS_PER_SECOND,
      1,
    );
    this.#networkBitsPerSecond = clamp(start, minBitsPerSecond, maxBitsPerSecond);
  }

  get targetBitsPerSecond(): number {
    const { minBitsPerSecond, maxBitsPerSecond } = this.#limits;
    return clamp(this.#media.targetOf(this.#networkBitsPerSecond), minBitsPerSecond, maxBitsPerSecond);
  }

  /** The send window (§4.3.1) is an emergency brake: past it, packets leave only at the lowest rate. */
  get pacingBitsPerSecond(): number {
    const unansweredMs = FLIGHT_HEADROOM * Math.max(this.#rttMs, this.#lastRttMs) + 2 * this.#pace.intervalMs;
    const isFull = this.#bytesInFlight > 2 * MSS + (this.#networkBitsPerSecond * unansweredMs) / 8000;
    return isFull ? this.#limits.minBitsPerSecond : this.#networkBitsPerSecond;
  }

  get nextDeadline(): number {
    return (
      this.#silentSince + this.#lastRttMs + Math.max(MIN_SILENCE_MS, MISSED_FEEDBACK * this.#pace.intervalMs)
    );
  }

  useL4s(isOn: boolean): void {
    this.#window.isL4s = isOn;
  }

  onQueued(queue: SendQueue, now: number): void {
    this.#media.onQueued(queue, this.#networkBitsPerSecond, now);
  }

  onSent({ bytes, waitedMs }: { bytes: number; waitedMs: number }, queue: SendQueue, now: number): void {
    this.#media.onSent(bytes, waitedMs, queue, this.#networkBitsPerSecond, now);
    this.#bytesInFlight += bytes;
    this.#sent.add(bytes);
    this.#silentSince = Math.min(this.#silentSince, now);
  }

  advance(now: number): void {
    if (now < this.nextDeadline) return;
    this.#silentSince = Infinity;
    this.#window.halve();
    this.#networkBitsPerSecond = Math.max(this.#limits.minBitsPerSecond, this.#networkBitsPerSecond / 2);
  }

  onFeedback(feedback: Feedback, now: number): void {
    const delay = this.#delay;
    const window = this.#window;
    this.#silentSince = Infinity;
    this.#bytesInFlight = feedback.bytesInFlight;
    this.#lastRttMs = feedback.rttMs ?? this.#lastRttMs;
    const hasDelays = feedback.results.some(({ delayMs }) => delayMs !== undefined);
    this.#pace.heard(now, hasDelays ? PER_PACKET_FEEDBACK_MS : undefined);
    delay.update(feedback, VIRTUAL_RTT_MS, now);
    const rttMs = this.#rttMs;
    window.bytes ||= (this.#networkBitsPerSecond * rttMs) / 8000;

    let packets = 0;
    let marked = 0;
    let markedBytes = 0;
    let hasLoss = false;
    const lossGain = Math.min(LOSS_RATE_THRESHOLD / 4, MSS / window.bytes / 2);
    for (const { status, ecn, bytes } of feedback.results) {
      this.#lossRate += lossGain * (Number(status === 'lost') - this.#lossRate);
      hasLoss ||= status === 'lost';
      if (status === 'lost') continue;
      packets++;
      this.#delivered.add(bytes);
      if (ecn !== Ecn.Ce) continue;
      marked++;
      markedBytes += bytes;
    }
    const { minBitsPerSecond } = this.#limits;
    this.#delayTarget.update(delay.latestMs, this.#networkBitsPerSecond, minBitsPerSecond, now);
    delay.watchBase(this.#delayTarget.isRaised, this.#lastRttMs, now);

    const targetMs = this.#delayTarget.ms;
    const rateWindowMs = Math.max(rttMs, MIN_RATE_WINDOW_MS);
    const sentBytes = (this.#sent.read(2 * rateWindowMs, now) * rttMs) / 1000;
    window.update(
      {
        packets,
        marked,
        // §4.5.2: a little loss with no queue is the link's own, and backing off would not cure it.
        hasLoss: hasLoss && (this.#lossRate > LOSS_RATE_THRESHOLD || delay.averageMs > targetMs / 4),
        cleanBytes: Math.max(0, feedback.bytesAcked - markedBytes),
        queueMs: delay.smoothedMs,
        virtualMarks: clamp((delay.averageMs - targetMs / 2) / (targetMs / 2), 0, 1),
        isQueueShort: delay.latestMs < targetMs / 4,
        rttMs,
        deliveredBytes: (this.#delivered.read(rateWindowMs, now) * (rttMs - delay.smoothedMs)) / 1000,
        usableBytes: (GROWTH_HEADROOM * sentBytes) / this.#media.share + MSS,
      },
      now,
    );
    window.bytes = Math.max(window.bytes, (minBitsPerSecond * rttMs) / 8000);
    this.#networkBitsPerSecond = ((delay.isDraining ? 4000 : 8000) * window.bytes) / rttMs;
  }

  /** The round trip that turns the window into a rate. Only the forward queue lengthens it. */
  get #rttMs(): number {
    return Math.max(this.#delay.baseRttMs, VIRTUAL_RTT_MS) + this.#delay.smoothedMs;
  }
}
