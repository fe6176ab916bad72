import type { StreamHistory } from '../path/history.js';
import type { RemoteCounters } from '../path/remote-counters.js';
import type { NonceBlock } from '../wire/nonce-block.js';
import { extendUpTo } from '../wire/serial.js';
import type { EcnFailure } from './status.js';

const MAX_OMISSIONS = 3;

const countOnes = (bits: Uint8Array): number => bits.reduce((total, bit) => total + bit, 0);

/** The sending end of the ECN nonce, for one receiver of one stream. */
export class NonceChecker {
  readonly #history: StreamHistory;
  readonly #counters: RemoteCounters;
  /** The last report whose block and counters ended at the same packet. */
  #last = { end: -Infinity, ce: 0, starts: 0 };
  /** Losses that the receiver's first counters may have left out by wrapping. */
  #uncounted = 0;
  #omissions = 0;

  constructor(history: StreamHistory, counters: RemoteCounters) {
    this.#history = history;
    this.#counters = counters;
  }

  /** Takes the block of a regular report, whose counters the path has read. */
  check(block: NonceBlock | undefined): EcnFailure | undefined {
    if (!block) return ++this.#omissions >= MAX_OMISSIONS ? 'no-ecn-feedback' : undefined;
    this.#omissions = 0;
    const { beginSequence, excluded } = block;
    const end = extendUpTo(beginSequence + excluded.length - 1, this.#history.highest);
    const isCounted = end !== this.#counters.covered || this.#isCounted(excluded, end);
    return isCounted && this.#isSumRight(block, end - excluded.length + 1) ? undefined : 'nonce-mismatch';
  }

  #isSumRight({ initialSum, resultingSum, excluded }: NonceBlock, begin: number): boolean {
    if (begin < this.#history.lowest) return true;
    let sum = initialSum;
    for (let i = 0; i < excluded.length; i++) if (!excluded[i]) sum ^= this.#history.markOf(begin + i) ?? 0;
    return sum === resultingSum;
  }

  /**
   * The rate follows the counters, so the map must own up to no more than they do. All losses count, not only the
   * new ones, because each late packet hides one of those.
   */
  #isCounted(excluded: Uint8Array, end: number): boolean {
    const last = this.#last;
    const { ce, missing, starts } = this.#counters;
    if (end <= last.end) return true;
    this.#last = { end, ce, starts };
    if (starts === last.starts)
      return countOnes(excluded.subarray(last.end - end)) <= ce - last.ce + missing + this.#uncounted;
    this.#uncounted = Math.max(0, countOnes(excluded) - missing);
    return true;
  }
}
