import { MARK_SERIES, type Timeline, type Track } from '../report/timeline.js';
import type { CapturedPacket } from './captured-packet.js';
import { NOTICEABLE_GAP_MS } from './gaps.js';

/** Enters a stream's packets in the report's timeline. */
export class StreamPlot {
  readonly track: Track;
  readonly #timeline: Timeline;
  /** A packet counts in the totals only at the first point of capture. */
  readonly #isInTotals: boolean;
  #lastAt = Infinity;
  #lastLoss: { from: number; to: number } | undefined;

  constructor(timeline: Timeline, isInTotals: boolean) {
    this.#timeline = timeline;
    this.#isInTotals = isInTotals;
    this.track = timeline.addTrack();
  }

  /** `lost` is how much the packet changed the stream's loss. */
  record({ at, packetBytes: bytes, ecn }: CapturedPacket, lost: number, jitterMs: number | undefined): void {
    const timeline = this.#timeline;
    const { track } = this;
    // An outage's packets were lost all through it.
    if (lost > 0)
      this.#lastLoss = { from: at - this.#lastAt >= NOTICEABLE_GAP_MS ? this.#lastAt : at, to: at };
    this.#lastAt = at;
    const bin = timeline.binOf(at);
    track.bytes[bin] += bytes;
    track.packets[bin]++;
    if (lost !== 0) this.#addLoss(lost, at);
    if (!this.#isInTotals) return;
    timeline.add('bytes', bytes, at);
    timeline.add(MARK_SERIES[ecn], 1, at);
    if (jitterMs !== undefined) timeline.peak('jitterMs', jitterMs, at);
  }

  /** A late packet takes its loss back from where the gap showed. */
  #addLoss(lost: number, at: number): void {
    const { from, to } = this.#lastLoss ?? { from: at, to: at };
    this.#timeline.share(lost, from, to, (part, bin) => {
      this.track.lost[bin] += part;
    });
    if (this.#isInTotals) this.#timeline.spread('lost', lost, from, to);
  }
}
