import { Ecn } from '../../marks.js';
import { type AvpccHeader, microseconds, writeAvpccReport } from '../../wire/avpcc.js';
import { PathMeter } from './path-meter.js';

/** NDUPACK: a packet is lost once this many later ones have come (RFC 5348 §5.1). */
const LATER_PACKETS = 3;
/** Losses that can still be taken back if the packet turns up. */
const MAX_REMEMBERED_LOSSES = 256;

/** TFRC's receiver: finds loss events, and says when to report and what (RFC 5348 §5, §6). */
export class LossEvents {
  /** When the next report is due, if there is bandwidth for it. */
  wantedAt = Infinity;

  readonly #path: PathMeter;
  #highest = Number.NaN;
  /** Packets not here yet: when each would have come, and how many had come before it. */
  readonly #missing = new Map<number, { at: number; arrivals: number }>();
  readonly #lost = new Set<number>();
  #arrivals = 0;
  #newest = { sendTimeUs: 0, at: 0 };
  /** 0 until the sender tells it. Every packet then gets a report (§6.3). */
  #rttMs = 0;
  #reportedAt = -Infinity;

  constructor(isSmallPacket: boolean) {
    this.#path = new PathMeter(isSmallPacket);
  }

  /** Takes the packet that the numbering has just placed. */
  record(
    header: AvpccHeader,
    numbering: { extended: number; isAfterBreak: boolean },
    bytes: number,
    ecn: Ecn | undefined,
    at: number,
  ): void {
    const highest = this.#highest;
    const index = numbering.extended;
    if (Number.isNaN(index)) return;
    if (index <= highest) {
      if (this.#lost.delete(index)) this.#path.recovered(index);
      else if (!this.#missing.delete(index)) return;
    } else {
      for (let gap = numbering.isAfterBreak ? index : highest + 1; gap < index; gap++) {
        // §5.2: between the packets on either side.
        const dueAt = this.#newest.at + ((at - this.#newest.at) * (gap - highest)) / (index - highest);
        this.#missing.set(gap, { at: dueAt, arrivals: this.#arrivals });
      }
      this.#highest = index;
      this.#arrivals++;
      this.#newest = { sendTimeUs: header.sendTimeUs, at };
      this.#rttMs = (header.rttUs ?? 0) / 1000 || this.#rttMs;
    }
    this.#path.arrived(index, bytes, at);
    const hasNewEvent = this.#findLosses(ecn === Ecn.Ce ? index : undefined, at);
    this.wantedAt = Math.min(this.wantedAt, hasNewEvent ? at : Math.max(at, this.#reportedAt + this.#rttMs));
  }

  /** The report's extension, in hex. */
  takeReport(now: number): string {
    this.wantedAt = Infinity;
    this.#reportedAt = now;
    const delayUs = microseconds(Math.max(0, now - this.#newest.at));
    return writeAvpccReport({
      sendTimeUs: this.#newest.sendTimeUs,
      delayUs,
      ...this.#path.read(this.#rttMs, now),
    });
  }

  /** A mark counts at once, and its event begins with any packet missing before it (§5.1). */
  #findLosses(marked: number | undefined, at: number): boolean {
    const rttMs = Math.max(this.#rttMs, 1);
    let hasNewEvent = false;
    for (const [index, missing] of this.#missing) {
      if (this.#arrivals - missing.arrivals < LATER_PACKETS && index > (marked ?? -Infinity)) break;
      this.#missing.delete(index);
      if (this.#lost.add(index).size > MAX_REMEMBERED_LOSSES)
        this.#lost.delete(this.#lost.values().next().value as number);
      hasNewEvent = this.#path.lost(index, missing.at, rttMs) || hasNewEvent;
    }
    return (marked !== undefined && this.#path.lost(marked, at, rttMs)) || hasNewEvent;
  }
}
