import { SequenceRing } from '../collections/sequence-ring.js';
import { Ecn } from '../marks.js';
import {
  CHUNK_BYTES,
  MAX_NONCE_PACKETS,
  NONCE_HEADER_BYTES,
  VECTOR_BITS,
  writeNonceBlock,
} from '../wire/nonce-block.js';
import type { OpaqueBlock } from '../wire/rtcp/types.js';

/** A block covers this many regular intervals, so that a lost report leaves no packet out. */
const INTERVALS = 3;
const INCLUDED_BIT = 0b100;

/** The receiving end of the ECN nonce, for one stream. Each block is worked out afresh, late packets included. */
export class NonceRecorder {
  readonly #ssrc: number;
  readonly #blockType: number;
  readonly #ring = new SequenceRing(Uint8Array, 1, MAX_NONCE_PACKETS);
  /** The first packet of each interval, oldest first. */
  #starts: number[] = [];
  /** Of every packet included so far. */
  #sum = 0;

  constructor(ssrc: number, blockType: number) {
    this.#ssrc = ssrc;
    this.#blockType = blockType;
  }

  /** Takes a packet that is no duplicate, by its extended number. */
  record(
    { extended, isAfterBreak }: { extended: number; isAfterBreak: boolean },
    ecn: Ecn | undefined,
  ): void {
    const ring = this.#ring;
    if (ring.isEmpty || isAfterBreak) {
      ring.reset();
      this.#starts = [extended];
    }
    if (!ring.admit(extended, this.#starts[0]) || ecn === undefined || ecn === Ecn.Ce) return;
    ring.cells[ring.slot(extended)] = ecn | INCLUDED_BIT;
    this.#sum ^= ecn;
  }

  /** Ends an interval. The block covers fewer of them, or only the newest packets, to fit `maxBytes`. */
  takeBlock(maxBytes: number): OpaqueBlock {
    const { lowest, highest } = this.#ring;
    const starts = this.#starts;
    this.#starts = [...starts, highest + 1].slice(-INTERVALS);
    const from = (start: number) => this.#block(Math.min(highest, Math.max(start, lowest)));
    for (const start of starts) {
      const block = from(start);
      if (4 + block.data.length / 2 <= maxBytes) return block;
    }
    const chunks = ((maxBytes & ~3) - NONCE_HEADER_BYTES) / CHUNK_BYTES;
    return from(highest - VECTOR_BITS * chunks + 1);
  }

  #block(beginSequence: number): OpaqueBlock {
    const ring = this.#ring;
    const excluded = new Uint8Array(ring.highest - beginSequence + 1);
    let initialSum = this.#sum;
    for (let i = 0; i < excluded.length; i++) {
      const cell = ring.cells[ring.slot(beginSequence + i)];
      if (cell & INCLUDED_BIT) initialSum ^= cell & 0b11;
      else excluded[i] = 1;
    }
    const block = { ssrc: this.#ssrc, beginSequence, initialSum, resultingSum: this.#sum, excluded };
    return writeNonceBlock(this.#blockType, block);
  }
}
