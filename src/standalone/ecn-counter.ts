import { Ecn } from '../marks.js';
import { type Arrival, RxNumbering } from '../stream/rx-numbering.js';
import type { EcnCounts } from '../wire/rtcp/types.js';

/** RFC 6679 §5.1's counters for one stream, as its receiver keeps them. None of them wraps here. */
export class EcnCounter implements EcnCounts {
  /** Like the four marks, this counts every copy. */
  packets = 0;
  ect0 = 0;
  ect1 = 0;
  ce = 0;
  notEct = 0;
  duplicates = 0;
  /** Sequence numbers never seen. */
  lost = 0;

  readonly #numbering = new RxNumbering();

  /** Extended, as RTCP reports it. */
  get highestSequence(): number {
    return Math.max(0, this.#numbering.highest) >>> 0;
  }

  /** @internal Where the last packet fell. */
  get numbering(): RxNumbering {
    return this.#numbering;
  }

  /**
   * `ecn` is undefined where the mark could not be read; the packet then counts under no mark. With `timing`, the
   * packet's RTP timestamp and its time of arrival tell a restart from an outage.
   */
  record(
    sequence: number,
    ecn: Ecn | undefined,
    timing?: { timestamp: number; payloadType: number; at: number },
  ): Arrival {
    if (ecn === Ecn.Ect1) this.ect1++;
    else if (ecn === Ecn.Ect0) this.ect0++;
    else if (ecn === Ecn.Ce) this.ce++;
    else if (ecn === Ecn.NotEct) this.notEct++;
    this.packets++;

    const numbering = this.#numbering;
    const { lost, duplicates } = numbering;
    const arrival = numbering.place(sequence, timing);
    this.lost += numbering.lost - lost;
    this.duplicates += numbering.duplicates - duplicates;
    return arrival;
  }

  toJSON(): EcnCounts {
    const { ect0, ect1, ce, notEct, lost, duplicates } = this;
    return { ect0, ect1, ce, notEct, lost, duplicates };
  }
}
