import { fullTcpThroughput } from '../../tcp-throughput.js';
import { RateMeter } from '../rate-meter.js';
import { LossHistory } from './loss-history.js';

/** RFC 4828 §3: the small-packet variant takes the rate of a TCP flow with segments of this size. */
export const NOMINAL_SEGMENT_BYTES = 1460;
/** On a shorter path, a round trip's worth of packets would measure the frames and not the rate. */
const MIN_RATE_WINDOW_MS = 40;

/** The two things that TFRC measures at the receiver, or at the sender from per-packet feedback: p and X_recv. */
export class PathMeter {
  readonly #history: LossHistory;
  readonly #isSmallPacket: boolean;
  readonly #received = new RateMeter();
  #largestBytes = 1;
  #highestRate = 0;

  constructor(isSmallPacket: boolean) {
    this.#history = new LossHistory(isSmallPacket);
    this.#isSmallPacket = isSmallPacket;
  }

  arrived(index: number, bytes: number, at: number): void {
    this.#history.arrived(index, at);
    this.#received.add(bytes);
    this.#largestBytes = Math.max(this.#largestBytes, bytes);
  }

  /** Lost or marked. True if that begins a new loss event. */
  lost(index: number, at: number, rttMs: number): boolean {
    return this.#history.lost(index, at, rttMs, () => 1 / this.#firstLossRate(rttMs));
  }

  recovered(index: number): void {
    this.#history.recovered(index);
  }

  read(rttMs: number, now: number): { lossEventRate: number; bytesPerSecond: number } {
    const bytesPerSecond = this.#received.read(Math.max(rttMs, MIN_RATE_WINDOW_MS), now);
    this.#highestRate = Math.max(this.#highestRate, bytesPerSecond);
    return { lossEventRate: this.#history.lossEventRate(rttMs), bytesPerSecond };
  }

  /** RFC 5348 §6.3.1: the p at which the equation gives the highest rate so far, or half a packet a round trip. */
  #firstLossRate(rttMs: number): number {
    const s = this.#isSmallPacket ? NOMINAL_SEGMENT_BYTES : this.#largestBytes;
    const wanted = Math.max(this.#highestRate, (500 * this.#largestBytes) / rttMs);
    let [low, high] = [1e-12, 1];
    while (high / low > 1.01) {
      const p = Math.sqrt(low * high);
      if (fullTcpThroughput(s, rttMs, p) > wanted) low = p;
      else high = p;
    }
    return high;
  }
}
