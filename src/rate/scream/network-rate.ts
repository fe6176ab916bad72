import type { Feedback } from '../../packet-results.js';
import { clamp } from '../controller.js';
import { DecayingPeak } from '../decaying-peak.js';
import { RateMeter } from '../rate-meter.js';
import { DelayTarget } from './delay-target.js';
import { LongerRoute } from './longer-route.js';
import { PathSignals, type Tally } from './path-signals.js';
import { Policer } from './policer.js';
import { QueueDelay } from './queue-delay.js';
import { MSS, ReferenceWindow, VIRTUAL_RTT_MS } from './reference-window.js';
import { ReportedRate } from './reported-rate.js';
import { Roughness } from './roughness.js';

/** The draft's BYTES_IN_FLIGHT_HEAD_ROOM. */
const GROWTH_HEADROOM = 1.5;
/** Two frames or so, since a shorter time would measure the frames and not the path. */
const MIN_RATE_WINDOW_MS = 50;
/** How long a burst vouches for its rate, beyond the wait for its feedback. */
const PEAK_MEMORY_MS = 1000;
/** One feedback may lack arrival times, as when it tells only of resent packets. */
const TIMED_FOR_MS = 1000;
/** On the roughest link, back-off starts at a queue shorter by this share. */
const ROUGH_ONSET_CUT = 0.75;
/** Likewise where feedback is bunched, as a browser's is, since the queue then grows for longer before we hear of it. */
const BUNCHED_ONSET_CUT = 0.3;
/** SCReAM v2 §5 has a receiver report after this many packets, or this long. */
const [PROMPT_PACKETS, PROMPT_MS] = [8, 40];

/** The rate that the path will carry: the reference window over the round trip (SCReAM v2 §4.2). */
export class NetworkRate {
  isL4s = false;
  /** The newest sample, or 0. */
  lastRttMs = 0;
  deliveredBitsPerSecond = 0;

  readonly #minBitsPerSecond: number;
  readonly #window = new ReferenceWindow();
  readonly #reported = new ReportedRate();
  readonly #delay = new QueueDelay();
  readonly #delayTarget = new DelayTarget();
  readonly #policer = new Policer();
  readonly #route = new LongerRoute();
  readonly #roughness = new Roughness();
  readonly #signals = new PathSignals();
  readonly #delivered = new RateMeter();
  readonly #sent = new RateMeter();
  readonly #peakBitsPerSecond = new DecayingPeak();
  #wantedBitsPerSecond: number;
  #updatedAt = -Infinity;
  #timedAt = -Infinity;

  constructor(startBitsPerSecond: number, minBitsPerSecond: number) {
    this.#wantedBitsPerSecond = startBitsPerSecond;
    this.#minBitsPerSecond = minBitsPerSecond;
  }

  get bitsPerSecond(): number {
    return clamp(this.#signals.ceiling.bitsPerSecond, this.#minBitsPerSecond, this.#wantedBitsPerSecond);
  }

  get queueMs(): number {
    return this.#delay.smoothedMs;
  }

  get roughness(): number {
    return this.#roughness.level;
  }

  /** The round trip that turns the window into a rate. Only the forward queue lengthens it. */
  get rttMs(): number {
    return this.#baseRttMs() + this.queueMs;
  }

  isUsualRtt(rttMs: number | undefined): boolean {
    return rttMs === undefined || rttMs - this.#delay.baseRttMs < this.#delayTarget.ms;
  }

  onSent(bytes: number, feedbackIntervalMs: number, now: number): void {
    this.#sent.add(bytes);
    const bitsPerSecond = 8 * this.#sent.read(2 * this.#rateWindowMs(), now);
    this.#peakBitsPerSecond.add(bitsPerSecond, PEAK_MEMORY_MS + 2 * feedbackIntervalMs, now);
  }

  /** Goes on from this rate, as on a path with no queue. */
  resumeAt(bitsPerSecond: number): void {
    this.#delay.forget();
    this.#delayTarget.reset();
    this.#window.bytes = this.#bytesAt(bitsPerSecond);
    this.#peakBitsPerSecond.value = bitsPerSecond;
    this.#wantedBitsPerSecond = Math.max(this.#minBitsPerSecond, bitsPerSecond);
  }

  /** `mediaShare` is the part of the rate that the encoders are asked to fill. */
  update(feedback: Feedback, hasDelays: boolean, mediaShare: number, now: number): void {
    const { results, rttMs, bytesAcked } = feedback;
    const delay = this.#delay;
    const earlierBaseMs = this.#baseRttMs();
    this.lastRttMs = rttMs ?? this.lastRttMs;
    if (hasDelays) this.#timedAt = now;
    delay.update(results, rttMs, VIRTUAL_RTT_MS, now);
    // A shorter route is no faster for that. Beside a competitor, a shorter delay is the room that it has left.
    if (!this.#delayTarget.isRaised) this.#window.bytes *= this.#baseRttMs() / earlierBaseMs;
    const isTimed = now - this.#timedAt < TIMED_FOR_MS;
    const tally = this.#signals.read(results, isTimed, delay);
    this.#signals.ceiling.update(this.lastRttMs || delay.baseRttMs, now);
    this.#delivered.add(tally.bytes);
    this.deliveredBitsPerSecond = 8 * this.#delivered.read(this.#rateWindowMs(), now);
    this.#explainDelay(results.at(-1)?.sentAt ?? now, now);

    const used = this.#peakBitsPerSecond.value / mediaShare;
    const wanted = isTimed
      ? this.#followWindow(tally, bytesAcked, used, now)
      : this.#followReport(tally, feedback, used, now);
    this.#wantedBitsPerSecond = Math.max(this.#minBitsPerSecond, wanted);
    this.#updatedAt = now;
  }

  /** Delay that is not of our making is a longer route's or a competing flow's. */
  #explainDelay(sentAt: number, now: number): void {
    const [delay, target] = [this.#delay, this.#delayTarget];
    if (this.#route.isFound(delay.latestMs, this.bitsPerSecond, this.deliveredBitsPerSecond, now)) {
      delay.rebase();
      this.#roughness.reset();
      this.resumeAt(Math.max(this.bitsPerSecond, target.calmBitsPerSecond));
    }
    target.update(delay.latestMs, sentAt, this.bitsPerSecond, this.#minBitsPerSecond, now);
    delay.watchBase(target.isRaised, this.lastRttMs, now);
    this.#roughness.update(delay.latestMs - target.ms, now);
    if (target.isRaised) this.#roughness.reset();
  }

  #followReport(
    { packets, lost, marked }: Tally,
    { results, bytesInFlight }: Feedback,
    usedBitsPerSecond: number,
    now: number,
  ): number {
    const { hasQueueLoss, limitBitsPerSecond } = this.#signals.loss.judge(this.bitsPerSecond, now);
    // The window starts from this rate if arrival times come after all.
    this.#window.bytes = 0;
    // Either may be long by itself: the age when the source pauses, and the flight when a stream is not reported on.
    const ageMs = now - (results.at(-1)?.sentAt ?? now);
    const lagMs = Math.min(ageMs, (8000 * bytesInFlight) / this.bitsPerSecond);
    const report = {
      hasCongestion: hasQueueLoss || limitBitsPerSecond !== undefined || marked > 0,
      // One round trip has the jitter of both directions, so it counts only above the whole target.
      hasQueue: this.#delay.latestMs > this.#delayTarget.ms,
      loss: lost / Math.max(1, lost + packets),
      isLagging: this.lastRttMs > 0 && !this.isUsualRtt(lagMs),
      from: results[0]?.sentAt ?? now,
      elapsedMs: now - this.#updatedAt,
      deliveredBitsPerSecond: this.deliveredBitsPerSecond,
      usedBitsPerSecond,
      usableBitsPerSecond: GROWTH_HEADROOM * usedBitsPerSecond,
    };
    return this.#reported.next(this.#wantedBitsPerSecond, report, now);
  }

  #followWindow(
    { packets, marked, markedBytes }: Tally,
    bytesAcked: number,
    usedBitsPerSecond: number,
    now: number,
  ): number {
    const { rttMs, queueMs } = this;
    const { loss, ceiling, classicQueue } = this.#signals;
    const window = this.#window;
    const { hasQueueLoss, limitBitsPerSecond } = loss.judge(this.bitsPerSecond, now);
    if (limitBitsPerSecond !== undefined)
      this.#policer.met(Math.max(limitBitsPerSecond, this.bitsPerSecond / 2), loss.isLinkLossy, now);
    const policedBitsPerSecond = this.#policer.allowedBitsPerSecond(now);
    const usableBitsPerSecond = Math.min(GROWTH_HEADROOM * usedBitsPerSecond, ceiling.bitsPerSecond);
    window.bytes ||= this.#bytesAt(this.bitsPerSecond);
    window.isL4s = this.isL4s && !classicQueue.isLikely;
    window.update(
      {
        packets,
        marked,
        hasLoss: limitBitsPerSecond !== undefined || (hasQueueLoss && !loss.isLinkLossy),
        cleanBytes: Math.max(0, bytesAcked - markedBytes),
        queueMs,
        // On a lossy link one loss at a queue proves little, and draining the queue is answer enough.
        virtualMarks: Math.max(this.#virtualMarks(marked > 0, packets, now), Number(hasQueueLoss)),
        isQueueShort: this.#delay.latestMs < this.#delayTarget.ms / 4,
        roughness: this.roughness,
        rttMs,
        deliveredBytes: (this.deliveredBitsPerSecond * (rttMs - queueMs)) / 8000,
        usableBytes: Math.min(this.#bytesAt(usableBitsPerSecond) + MSS, this.#bytesAt(policedBitsPerSecond)),
      },
      now,
    );
    window.bytes = Math.max(window.bytes, this.#bytesAt(this.#minBitsPerSecond));
    return ((this.#delay.isDraining ? 4000 : 8000) * window.bytes) / rttMs;
  }

  #virtualMarks(hasRealMarks: boolean, packets: number, now: number): number {
    const onsetMs = Math.max(this.#delayTarget.ms / 2, this.#signals.jitterMs);
    const levelAbove = (ms: number) => clamp(this.#delay.averageMs / ms - 1, 0, 1);
    if (hasRealMarks) return levelAbove(onsetMs);
    // On a rough link sparse feedback makes up for the back-offs in between. Elsewhere their lack helps a thin flow.
    const { roughness } = this;
    const missed = clamp(now - this.#updatedAt, VIRTUAL_RTT_MS, this.rttMs) / VIRTUAL_RTT_MS - 1;
    // On a slow link a packet's own time on the wire reads as a queue, which no back-off would cure.
    const packetMs = Math.min(onsetMs, (8000 * MSS) / this.bitsPerSecond);
    const isBunched = packets > PROMPT_PACKETS && now - this.#updatedAt > PROMPT_MS;
    const cut = Math.max(ROUGH_ONSET_CUT * roughness, isBunched ? BUNCHED_ONSET_CUT : 0);
    const roughOnsetMs = Math.max(packetMs, onsetMs * (1 - cut));
    return (1 + roughness * missed) * levelAbove(roughOnsetMs);
  }

  #baseRttMs(): number {
    return Math.max(this.#delay.baseRttMs, VIRTUAL_RTT_MS);
  }

  #rateWindowMs(): number {
    return Math.max(this.rttMs, MIN_RATE_WINDOW_MS);
  }

  #bytesAt(bitsPerSecond: number): number {
    return (bitsPerSecond * this.rttMs) / 8000;
  }
}
