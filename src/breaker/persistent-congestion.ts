import type { Interval } from '../path/remote-receiver.js';
import { congestionLimit } from './congestion.js';
import { reactionTimeMs, type Timing } from './rules.js';
import type { Settings } from './settings.js';
import type { Trip } from './types.js';

/** Frequent reports each cover too few packets to be judged alone. */
const SLICE_MS = 1000;
/** One slice is never more than a third of the evidence, as one of RFC 8083's three reports is not. */
const MIN_SLICES = 3;
/** No progress for this long, and for this many report intervals, is a blackout. */
const BLACKOUT_MS = 150;
const BLACKOUT_INTERVALS = 2.5;

const emptySlice = () => ({ durationMs: 0, packets: 0, bytes: 0, covered: 0, lost: 0, reports: 0 });

/**
 * RFC 8083 §4.3's limit, for a session. One blackout can put the RFC's mean over it, so each slice of time is
 * judged by itself, and the slices that are over must outweigh the others by the time of CB_INTERVAL.
 */
export class PersistentCongestion {
  /** The rate as a fraction of the limit, in the last slice. */
  level = 0;

  readonly #settings: Settings;
  readonly #reporter: number;
  #slice = emptySlice();
  #over = { ms: 0, reports: 0 };
  #sinceProgressMs = Infinity;
  #marked = 0;
  #hasWaitedForCut = false;

  constructor(settings: Settings, reporter: number) {
    this.#settings = settings;
    this.#reporter = reporter;
  }

  /** `targetBitsPerSecond` is what a controller now asks of the stream. */
  add(
    interval: Interval,
    timing: Timing,
    recentPacketBytes: number,
    targetBitsPerSecond: number,
  ): Trip | undefined {
    this.#marked = interval.marked ?? this.#marked;
    if (this.#endsBlackout(interval, timing)) return undefined;
    const slice = this.#slice;
    slice.durationMs += interval.durationMs;
    slice.packets += interval.packets;
    slice.bytes += interval.bytes;
    slice.covered += interval.covered;
    slice.lost += interval.lost + this.#marked * interval.covered;
    slice.reports++;
    if (slice.durationMs < SLICE_MS || interval.covered === 0) return undefined;
    this.#slice = emptySlice();

    // In a report's own steps of 1/256, under which the RFC sees no loss.
    const loss = Math.min(256, Math.max(0, Math.floor((256 * slice.lost) / slice.covered))) / 256;
    const packetBytes = Math.max(recentPacketBytes, slice.bytes / Math.max(1, slice.packets));
    const bitsPerSecond = (8000 * slice.bytes) / slice.durationMs;
    const limitBitsPerSecond = congestionLimit(this.#settings, packetBytes, timing.Tr, loss);
    const isExempt = slice.packets * Math.max(timing.Tdr, timing.Tr) < slice.durationMs;
    this.level = isExempt ? 0 : bitsPerSecond / limitBitsPerSecond;

    const over = this.#over;
    const neededMs = Math.max(reactionTimeMs(timing), MIN_SLICES * SLICE_MS);
    if (this.level <= 1) {
      over.ms = Math.max(0, over.ms - slice.durationMs);
      if (over.ms === 0) over.reports = 0;
      this.#hasWaitedForCut = false;
      return undefined;
    }
    over.ms += Math.min(slice.durationMs, Math.ceil(neededMs / MIN_SLICES));
    over.reports += slice.reports;
    if (over.ms < neededMs) return undefined;
    if (targetBitsPerSecond < Math.min(limitBitsPerSecond, bitsPerSecond) && !this.#hasWaitedForCut) {
      // The next slice shows whether the stream follows its controller.
      this.#hasWaitedForCut = true;
      return undefined;
    }
    this.restart();
    const figures = { loss, rttMs: timing.Tr, packetBytes, bitsPerSecond, limitBitsPerSecond };
    return {
      breaker: 'congestion',
      reporter: this.#reporter,
      reports: over.reports,
      ...figures,
      holdOffMs: neededMs,
    };
  }

  /** Judges what follows on its own. */
  restart(): void {
    this.#slice = emptySlice();
    this.#over = { ms: 0, reports: 0 };
    this.#hasWaitedForCut = false;
  }

  /** A blackout's whole loss shows in the report after it. A reporter's first has no known start, and goes the same way. */
  #endsBlackout({ durationMs, covered }: Interval, { Tdr }: Timing): boolean {
    const sinceProgressMs = this.#sinceProgressMs + durationMs;
    this.#sinceProgressMs = covered > 0 ? 0 : sinceProgressMs;
    return sinceProgressMs > Math.max(BLACKOUT_MS, BLACKOUT_INTERVALS * Tdr);
  }
}
