import { Ecn } from '../marks.js';
import { marked, type Observation } from './observation.js';

/** The G statistic that chance reaches about once in 10^8 looks. */
const SIGNIFICANT = 32;
const UNREMARKABLE = 2;
const MIN_PACKETS = 100;
const MAX_PACKETS = 2000;

const xLogX = (x: number): number => (x > 0 ? x * Math.log(x) : 0);
/** The log-likelihood of a split into two parts, at its own ratio. */
const likelihood = (a: number, b: number): number => xLogX(a) + xLogX(b) - xLogX(a + b);

/**
 * Are marked packets lost more often than unmarked ones (RFC 6679 §7.4.2)? The sender picks the marked ones
 * at random, so no pattern of ordinary loss can favour either kind, and a G-test answers. Where counters
 * leave doubt, it goes to ECN's benefit.
 */
export class DropTest {
  #markedSent = 0;
  #markedArrived = 0;
  #plainSent = 0;
  #plainArrived = 0;

  add({ sent, sentInPhase, arrived, duplicates }: Observation): void {
    const markedSent = marked(sentInPhase);
    const plainSent = sentInPhase[Ecn.NotEct];
    const earlierPlain = sent[Ecn.NotEct] - plainSent;
    this.#markedSent += markedSent;
    this.#plainSent += plainSent;
    this.#markedArrived +=
      marked(sent) > markedSent ? Math.min(markedSent, marked(arrived)) : marked(arrived);
    this.#plainArrived += Math.max(0, arrived[Ecn.NotEct] - duplicates - earlierPlain);
  }

  get verdict(): 'dropped' | 'cleared' | 'fair' | undefined {
    const markedLost = Math.max(0, this.#markedSent - this.#markedArrived);
    const plainLost = Math.max(0, this.#plainSent - this.#plainArrived);
    const markedKept = this.#markedSent - markedLost;
    const plainKept = this.#plainSent - plainLost;
    const isWorse = markedLost * this.#plainSent > plainLost * this.#markedSent;
    const together = likelihood(markedLost + plainLost, markedKept + plainKept);
    const G = isWorse
      ? 2 * (likelihood(markedLost, markedKept) + likelihood(plainLost, plainKept) - together)
      : 0;
    // Cleared packets are missing from their counter too, but they swell that of the unmarked ones.
    if (G > SIGNIFICANT) return this.#plainArrived - this.#plainSent > markedLost / 4 ? 'cleared' : 'dropped';
    const packets = this.#markedSent + this.#plainSent;
    return packets >= MAX_PACKETS || (packets >= MIN_PACKETS && G < UNREMARKABLE) ? 'fair' : undefined;
  }

  /** Of the unmarked packets: the path's ordinary loss. */
  get plainLoss(): number {
    return Math.max(0, 1 - this.#plainArrived / Math.max(1, this.#plainSent));
  }
}
