import type { RateController } from '../rate/controller.js';
import { RateMeter } from '../rate/rate-meter.js';
import { queueShare } from './pacer.js';

/** An audio codec may have this much before video gets any. It is enough for music. */
const AUDIO_FIRST_BITS_PER_SECOND = 96_000;
const WINDOW_MS = 1000;
const READING_MS = 100;
/** A stream that uses less of its share than this is muted or has little to say, and others may have the rest. */
const QUIET_SHARE = 0.5;

/** The rate that the application hands a stream. */
export class Usage {
  readonly meter = new RateMeter();
  bitsPerSecond = 0;
  /** Until a window has passed, a low rate says nothing. */
  isKnown = false;
  #since: number | undefined;

  measure(now: number): void {
    this.bitsPerSecond = 8 * this.meter.read(WINDOW_MS, now);
    this.#since ??= now;
    this.isKnown = now - this.#since >= WINDOW_MS;
  }
}

interface Claim {
  readonly priority: number;
  readonly maxBitsPerSecond: number;
  readonly isAudio: boolean;
  readonly usage: Usage;
}

const usedBy = (claims: readonly Claim[]): number =>
  claims.reduce((sum, { usage }) => sum + usage.bitsPerSecond, 0);

/** Splits a rate by priority. What one stream cannot use goes to the others. */
export function shareRate<T extends Pick<Claim, 'priority' | 'maxBitsPerSecond'>>(
  bitsPerSecond: number,
  claims: readonly T[],
): Map<T, number> {
  const shares = new Map<T, number>();
  let left = bitsPerSecond;
  let priorities = claims.reduce((sum, { priority }) => sum + priority, 0);
  for (const claim of claims.toSorted(
    (a, b) => a.maxBitsPerSecond / a.priority - b.maxBitsPerSecond / b.priority || 0,
  )) {
    const share = Math.min(claim.maxBitsPerSecond, (left * claim.priority) / priorities);
    shares.set(claim, share);
    if (left < Infinity) left -= share;
    priorities -= claim.priority;
  }
  return shares;
}

/** What the path is taken to carry, and each running stream's share of that. */
export class Capacity<Stream extends Claim> {
  /** The most that the receiver says that it can take. */
  ceilingBitsPerSecond = Infinity;
  /** What the audio uses, where there is video beside it. */
  audioBitsPerSecond = 0;
  streams: readonly Stream[] = [];
  readonly #controller: RateController | undefined;
  /** The controller's target when it was last divided. */
  #dividedBitsPerSecond = 0;
  /** When the streams' use is next read. Infinity while nothing depends on it. */
  #readAt = Infinity;

  constructor(controller: RateController | undefined) {
    this.#controller = controller;
  }

  setStreams(streams: readonly Stream[]): void {
    this.streams = streams;
    this.#readAt = streams.length > 1 && streams.some(({ isAudio }) => !isAudio) ? 0 : Infinity;
  }

  /** Whether the shares may have changed, with the controller's target or with what the streams use. */
  review(now: number): boolean {
    const controller = this.#controller;
    if (!controller) return false;
    if (now < this.#readAt) return controller.targetBitsPerSecond !== this.#dividedBitsPerSecond;
    this.#readAt = now + READING_MS;
    for (const { usage } of this.streams) usage.measure(now);
    return true;
  }

  /** Audio and quiet streams are offered their shares, so that they can speak up. The others get what those leave. */
  divide(): Map<Stream, number> {
    const { streams } = this;
    this.#dividedBitsPerSecond = this.#controller?.targetBitsPerSecond ?? Infinity;
    const total = Math.min(this.#dividedBitsPerSecond, this.ceilingBitsPerSecond);
    const shares = shareRate(total, streams);
    this.audioBitsPerSecond = 0;
    if (!this.#controller || streams.length < 2) return shares;

    const audio = streams.filter(({ isAudio }) => isAudio);
    for (const [stream, first] of shareRate(total, audio))
      shares.set(stream, Math.max(shares.get(stream) ?? 0, Math.min(first, AUDIO_FIRST_BITS_PER_SECOND)));
    this.audioBitsPerSecond = usedBy(audio);
    const forVideo = queueShare(total, this.audioBitsPerSecond);
    const quiet: Stream[] = [];
    const busy: Stream[] = [];
    for (const [stream, share] of shareRate(
      forVideo,
      streams.filter(({ isAudio }) => !isAudio),
    )) {
      (stream.usage.isKnown && stream.usage.bitsPerSecond < QUIET_SHARE * share ? quiet : busy).push(stream);
      shares.set(stream, share);
    }
    for (const [stream, share] of shareRate(forVideo - usedBy(quiet), busy)) shares.set(stream, share);
    return shares;
  }
}
