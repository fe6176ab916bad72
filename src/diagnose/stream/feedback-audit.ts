import { SequenceRing } from '../../collections/sequence-ring.js';
import { Ecn } from '../../marks.js';
import { OFFSET_OVER_RANGE, OFFSETS_PER_MS } from '../../wire/rtcp/ccfb.js';
import type { CongestionFeedback, EcnCounts } from '../../wire/rtcp/types.js';
import { difference16, difference32, extendNear } from '../../wire/serial.js';
import type { CapturedPacket } from './captured-packet.js';
import { compareMarks, type MarkChanges, noMarkChanges } from './mark-changes.js';

/** A cell holds the captured mark, and these. */
const MARK_MASK = 3;
const CAPTURED = 4;
const REPORTED = 8;
const REPORTED_LOST = 16;
const MAX_MARKS = 32_768;
const MAX_TIMES = 2048;
/** More are kept only while feedback is due for them. */
export const MIN_MARKS = 2048;
const TIMES_BEFORE_FEEDBACK = 64;

/** How the marks that the receiver reported compare with those captured. */
export interface MarkComparison extends MarkChanges {
  /** Nothing cleared and nothing changed. */
  agrees: boolean;
}

/** What one report adds to those before it. */
export interface Increment {
  lost: number;
  ce: number;
  rttMs?: number;
}

const noCounts = (): EcnCounts => ({ ect0: 0, ect1: 0, ce: 0, notEct: 0, lost: 0, duplicates: 0 });
const MARK_NAMES = ['notEct', 'ect1', 'ect0', 'ce'] as const;

/** Remembers a stream's latest captured marks, and holds its receiver's feedback against them. */
export class FeedbackAudit {
  hasCcfb = false;

  readonly #marks = new SequenceRing(Uint8Array, 1, MAX_MARKS);
  readonly #times = new SequenceRing(Float64Array, 1, MAX_TIMES);
  #reportedUpTo: number | undefined;
  readonly #byPacket = noMarkChanges();
  /** For RFC 6679: the last report, and both sides' sums over the packets that reports have covered. */
  #lastCounts: { counts: EcnCounts; highest: number } | undefined;
  readonly #reported = noCounts();
  readonly #captured = noCounts();
  /** Packets that the receiver may have counted and we have not. */
  #unaccounted = 0;

  record({ sequence, ecn, at }: CapturedPacket): void {
    const marks = this.#marks;
    const times = this.#times;
    const extended = marks.isEmpty ? sequence : extendNear(sequence, marks.highest);
    if (!marks.admit(extended, Math.min(this.#reportedUpTo ?? extended, extended - MIN_MARKS + 1))) return;
    const slot = marks.slot(extended);
    // Of several copies the first counts, unless a later one is CE (RFC 8888 §3.1).
    if (marks.cells[slot] & CAPTURED) {
      if (ecn === Ecn.Ce) marks.cells[slot] |= Ecn.Ce;
      return;
    }
    marks.cells[slot] |= CAPTURED | ecn;
    const keepFrom = (this.hasCcfb ? this.#reportedUpTo : undefined) ?? extended - TIMES_BEFORE_FEEDBACK + 1;
    if (times.admit(extended, keepFrom)) times.cells[times.slot(extended)] = at;
  }

  /** The mark of a recent packet, or undefined if it was not captured. */
  markOf(sequence: number): Ecn | undefined {
    const marks = this.#marks;
    const extended = extendNear(sequence, marks.highest);
    const cell = marks.has(extended) ? marks.cells[marks.slot(extended)] : 0;
    return cell & CAPTURED ? ((cell & MARK_MASK) as Ecn) : undefined;
  }

  /** Whether a packet is too old for `markOf` to know. */
  hasForgotten(sequence: number): boolean {
    return difference16(this.#marks.highest, sequence) >= MIN_MARKS;
  }

  /** When one of the very latest packets was captured. */
  timeOf(sequence: number): number | undefined {
    const times = this.#times;
    const extended = extendNear(sequence, times.highest);
    return times.has(extended) ? times.cells[times.slot(extended)] : undefined;
  }

  /** The sender has started its numbering over. */
  restart(): void {
    this.#marks.reset();
    this.#times.reset();
    this.#reportedUpTo = this.#lastCounts = undefined;
  }

  onCcfb({ beginSequence, packets }: CongestionFeedback['streams'][number], now: number): Increment {
    const marks = this.#marks;
    const increment: Increment = { lost: 0, ce: 0, rttMs: undefined };
    this.hasCcfb = true;
    let sequence = extendNear(beginSequence, marks.highest) - 1;
    for (const { received, ecn, arrivalOffset } of packets) {
      if (!marks.has(++sequence)) continue;
      const slot = marks.slot(sequence);
      const cell = marks.cells[slot];
      if (cell & REPORTED) continue;
      this.#reportedUpTo = Math.max(this.#reportedUpTo ?? sequence, sequence);
      marks.cells[slot] |= received ? REPORTED : REPORTED_LOST;
      increment.lost += Number(!received) - Number((cell & REPORTED_LOST) !== 0);
      if (!received) continue;
      if (ecn === Ecn.Ce) increment.ce++;
      if (!(cell & CAPTURED)) continue;
      compareMarks(this.#byPacket, cell & MARK_MASK, ecn);
      if (arrivalOffset >= OFFSET_OVER_RANGE || !this.#times.has(sequence)) continue;
      const capturedAt = this.#times.cells[this.#times.slot(sequence)];
      increment.rttMs = Math.max(0, now - capturedAt - arrivalOffset / OFFSETS_PER_MS);
    }
    return increment;
  }

  /** Takes RFC 6679's counters, and gives the CE marks that are new in them. */
  onCounts(counts: EcnCounts, highestSequence: number): number {
    const marks = this.#marks;
    const highest = extendNear(highestSequence & 0xffff, marks.highest);
    if (highest < (this.#lastCounts?.highest ?? -Infinity)) return 0;
    // The counters run from the receiver's first packet, so the first report tells where that was.
    const expected = counts.ect0 + counts.ect1 + counts.ce + counts.notEct + counts.lost - counts.duplicates;
    const last = this.#lastCounts ?? { counts: noCounts(), highest: highest - expected };
    const isFirst = !this.#lastCounts;
    this.#lastCounts = { counts, highest };
    this.#reportedUpTo = Math.max(this.#reportedUpTo ?? highest, highest);
    const growth = (name: keyof EcnCounts): number =>
      (name === 'ect0' || name === 'ect1' ? difference32 : difference16)(counts[name], last.counts[name]);

    if (last.highest + 1 < marks.lowest || highest > marks.highest) {
      // We lack this stretch. What it counts as lost may yet arrive, and be counted in the next.
      this.#unaccounted += Math.max(0, growth('lost'));
      return isFirst ? 0 : Math.max(0, growth('ce'));
    }
    for (const name of [...MARK_NAMES, 'lost', 'duplicates'] as const) this.#reported[name] += growth(name);
    for (let sequence = last.highest + 1; sequence <= highest; sequence++) {
      const cell = marks.cells[marks.slot(sequence)];
      this.#captured[cell & CAPTURED ? MARK_NAMES[cell & MARK_MASK] : 'lost']++;
    }
    return Math.max(0, growth('ce'));
  }

  /** Null if no feedback has told of the mark of a captured packet. */
  result(): MarkComparison | null {
    const sums = this.#byPacket.compared > 0 ? this.#byPacket : this.#compareCounts();
    return sums.compared > 0 ? { agrees: sums.cleared + sums.changed === 0, ...sums } : null;
  }

  /** Counters do not say which packet had which mark, so these are the least that the sums prove. */
  #compareCounts(): MarkChanges {
    const reported = this.#reported;
    const captured = this.#captured;
    const doubt = this.#unaccounted + captured.lost + Math.max(0, reported.duplicates);
    const excess = (name: keyof EcnCounts): number => Math.max(0, reported[name] - captured[name] - doubt);
    const cleared = excess('notEct');
    const missing = (name: keyof EcnCounts): number =>
      captured[name] - reported[name] - Math.max(0, reported.lost);
    return {
      compared: MARK_NAMES.reduce((sum, name) => sum + captured[name], 0),
      markedCe: excess('ce'),
      cleared,
      changed: Math.max(excess('ect0') + excess('ect1'), missing('ce') - cleared, missing('notEct')),
    };
  }
}
