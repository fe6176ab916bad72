import type { NonceBlock } from '../wire/nonce-block.js';
import type { EcnCounts } from '../wire/rtcp/types.js';
import { extendUpTo } from '../wire/serial.js';
import type { MarkLog } from './mark-log.js';
import { countsSince } from './observation.js';
import type { EcnFailure } from './status.js';

const MAX_OMISSIONS = 3;

const countOnes = (bits: Uint8Array): number => bits.reduce((total, bit) => total + bit, 0);

/** The sending end of the ECN nonce, for one receiver of one stream. */
export class NonceChecker {
  readonly #log: MarkLog;
  /** The last report whose block and counters ended at the same packet. `lost` does not wrap. */
  #last: { end: number; counts: EcnCounts; lost: number } | undefined;
  #omissions = 0;

  constructor(log: MarkLog) {
    this.#log = log;
  }

  /** Takes a regular report: its block, and its counters with the packet that they reach to. */
  check(block: NonceBlock | undefined, counts: EcnCounts, highestSequence: number): EcnFailure | undefined {
    if (!block) return ++this.#omissions >= MAX_OMISSIONS ? 'no-ecn-feedback' : undefined;
    this.#omissions = 0;
    const { beginSequence, excluded } = block;
    const end = extendUpTo(beginSequence + excluded.length - 1, this.#log.highest);
    const reachesEnd = end === extendUpTo(highestSequence, this.#log.highest);
    const isCounted = !reachesEnd || this.#isCounted(excluded, end, counts);
    return isCounted && this.#isSumRight(block, end - excluded.length + 1) ? undefined : 'nonce-mismatch';
  }

  #isSumRight({ initialSum, resultingSum, excluded }: NonceBlock, begin: number): boolean {
    if (begin < this.#log.lowest) return true;
    let sum = initialSum;
    for (let i = 0; i < excluded.length; i++) if (!excluded[i]) sum ^= this.#log.markOf(begin + i) ?? 0;
    return sum === resultingSum;
  }

  /**
   * The rate follows the counters, so the map must own up to no more than they do. All losses count, not only the
   * new ones, because each late packet hides one of those.
   */
  #isCounted(excluded: Uint8Array, end: number, counts: EcnCounts): boolean {
    const last = this.#last;
    if (last && end <= last.end) return true;
    const delta = last && countsSince(last.counts, counts);
    // The first counters may have wrapped already. A receiver that forgot us in an outage counts from zero again.
    if (!delta || Math.min(delta.ect0, delta.ect1, delta.ce) < 0) {
      this.#last = { end, counts, lost: Math.max(counts.lost, countOnes(excluded)) };
      return true;
    }
    const lost = Math.max(counts.lost, last.lost + delta.lost);
    this.#last = { end, counts, lost };
    return countOnes(excluded.subarray(last.end - end)) <= delta.ce + lost;
  }
}
