import { SequenceRing } from '../collections/sequence-ring.js';
import { Ecn } from '../marks.js';
import { OFFSET_OVER_RANGE, OFFSET_UNKNOWN, OFFSETS_PER_MS } from '../wire/rtcp/ccfb.js';
import type { CcfbEntry, CongestionFeedback } from '../wire/rtcp/types.js';
import type { RtpHeader } from '../wire/rtp.js';
import type { RxNumbering } from './rx-numbering.js';

/** RFC 8888 §3.1: a quarter of the sequence space. */
const MAX_PACKETS = 16_384;
/** Packets already reported stay this far back, so that one which comes late can be reported after all. */
const LATE_PACKETS = 48;

const ARRIVED_AT = 0;
/** The mark plus one, or 0 for a packet that has not come. */
const MARK = 1;

/** When and with what mark each recent packet of one stream arrived, and which are still to be reported. */
export class ArrivalLog {
  readonly ssrc: number;
  readonly numbering: RxNumbering;
  lastArrivalAt = 0;
  /** The first packet of the next report. */
  #begin = Infinity;

  readonly #ring = new SequenceRing(Float64Array, 2, MAX_PACKETS);
  #lateRoom = LATE_PACKETS;
  /** A log that begins amid a stream knows nothing of the packets before this, and must not call them lost. */
  readonly #knownFrom: number;

  constructor(ssrc: number, numbering: RxNumbering) {
    this.ssrc = ssrc;
    this.numbering = numbering;
    this.#knownFrom = numbering.highest > numbering.lowest ? numbering.highest : -Infinity;
  }

  get unreported(): number {
    return Math.max(0, this.#ring.highest - this.#begin + 1);
  }

  /** Takes the packet that the numbering has just placed. False if there is nothing new to report. */
  record({ at }: RtpHeader, ecn: Ecn): boolean {
    const ring = this.#ring;
    const { extended, highest, isAfterBreak } = this.numbering;
    if (!(extended >= this.#knownFrom)) return false;
    if (isAfterBreak) {
      ring.reset();
      this.#begin = Infinity;
    }
    // The reach back grows to twice the worst reordering seen.
    this.#lateRoom = Math.max(this.#lateRoom, 2 * (highest - extended));
    if (!ring.admit(extended, this.#begin - this.#lateRoom)) return false;

    const { cells } = ring;
    const slot = ring.slot(extended);
    // A duplicate keeps the first copy's time and mark, unless it brings a CE.
    if (cells[slot + MARK] === 0) cells[slot + ARRIVED_AT] = at;
    else if (ecn !== Ecn.Ce || cells[slot + MARK] === Ecn.Ce + 1) return false;
    cells[slot + MARK] = ecn + 1;
    this.#begin = Math.max(Math.min(this.#begin, extended), ring.lowest);
    this.lastArrivalAt = at;
    return true;
  }

  /** Leaves the older packets out of the next report. */
  keepNewest(count: number): void {
    this.#begin += Math.max(0, this.unreported - count);
  }

  /** The next `count` entries, which then count as reported. */
  take(count: number, now: number): CongestionFeedback['streams'][number] {
    const beginSequence = this.#begin & 0xffff;
    const entries: CcfbEntry[] = [];
    const { cells } = this.#ring;
    while (entries.length < count) {
      const slot = this.#ring.slot(this.#begin++);
      const received = cells[slot + MARK] !== 0;
      entries.push({
        received,
        ecn: (received ? cells[slot + MARK] - 1 : 0) as Ecn,
        arrivalOffset: received ? arrivalOffset(now - cells[slot + ARRIVED_AT]) : 0,
      });
    }
    return { ssrc: this.ssrc, beginSequence, packets: entries };
  }
}

function arrivalOffset(ageMs: number): number {
  if (ageMs < 0) return OFFSET_UNKNOWN;
  const offset = ageMs * OFFSETS_PER_MS;
  return offset > OFFSET_OVER_RANGE - 1 ? OFFSET_OVER_RANGE : Math.round(offset);
}
