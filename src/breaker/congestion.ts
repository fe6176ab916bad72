import type { Interval } from '../path/remote-receiver.js';
import { longestWindowMs, shortestWindowMs, type Timing } from './rules.js';
import type { Settings } from './settings.js';
import type { Trip } from './types.js';

const TCP_MULTIPLE = 10;
const MAX_INTERVALS = 1024;
/** How far weighting by time may raise p above the share of packets that were lost. */
const MAX_WEIGHTING_GAIN = 2;

/** Ten times what TCP would get, in bits per second. */
export function congestionLimit(
  { tcpThroughput }: Settings,
  packetBytes: number,
  rttMs: number,
  loss: number,
): number {
  return 8 * TCP_MULTIPLE * tcpThroughput(packetBytes, rttMs, loss);
}

/** RFC 8083 §4.3: we send more than ten times what TCP would get at this loss and delay. */
export class Congestion {
  /** The rate as a fraction of the limit, at the last report. */
  level = 0;

  readonly #settings: Settings;
  readonly #reporter: number;
  /** Newest last. */
  #intervals: Interval[] = [];
  #heldMs = 0;
  #reports = 0;
  #reportsNeeded = Infinity;
  #overInARow = 0;

  constructor(settings: Settings, reporter: number) {
    this.#settings = settings;
    this.#reporter = reporter;
  }

  /** `timing.Tr` is 0 while there is no RTT sample, and nothing can trip then. */
  add(interval: Interval, timing: Timing, recentPacketBytes: number): Trip | undefined {
    const { rules } = this.#settings;
    this.#remember(interval, longestWindowMs(timing.Td));
    // CB_INTERVAL is recalculated after the check.
    const needed = this.#reportsNeeded;
    this.#reportsNeeded = Math.min(rules.congestionReports(timing), MAX_INTERVALS);

    const byMean = rules.congestionTest === 'mean';
    const minMs = shortestWindowMs(timing);
    const window = byMean ? this.#mean(needed, minMs) : this.#mean(1, 0);
    // A few tiny frames, as from a camera just covered, must not be set against the rate of those before.
    const packetBytes = Math.max(recentPacketBytes, window.bytes / Math.max(1, window.packets));
    const isExempt = byMean && window.packets * Math.max(timing.Tdr, timing.Tr) < window.durationMs;
    const bitsPerSecond = (8000 * window.bytes) / window.durationMs;
    const limitBitsPerSecond = congestionLimit(this.#settings, packetBytes, timing.Tr, window.loss);
    this.level = isExempt || window.durationMs <= 0 ? 0 : bitsPerSecond / limitBitsPerSecond;
    this.#overInARow = this.level > 1 ? this.#overInARow + 1 : 0;

    const isFull = this.#reports > needed && (window.durationMs >= minMs || this.#reports > MAX_INTERVALS);
    const trips = byMean ? this.level > 1 && isFull : this.#overInARow >= needed;
    if (!trips) return undefined;
    const holdOffMs = byMean ? window.durationMs : this.#mean(needed, 0).durationMs;
    this.restart();
    return {
      breaker: 'congestion',
      reporter: this.#reporter,
      reports: needed,
      loss: window.loss,
      rttMs: timing.Tr,
      packetBytes,
      bitsPerSecond,
      limitBitsPerSecond,
      holdOffMs,
    };
  }

  /** Judges what follows on its own, from the last report on. */
  restart(): void {
    this.#intervals = [];
    this.#heldMs = this.#overInARow = 0;
    this.#reports = 1;
  }

  #remember(interval: Interval, keepMs: number): void {
    const intervals = this.#intervals;
    intervals.push(interval);
    this.#heldMs += interval.durationMs;
    this.#reports++;
    while (
      intervals.length > MAX_INTERVALS ||
      (intervals.length > this.#reportsNeeded && this.#heldMs - intervals[0].durationMs > keepMs)
    ) {
      this.#heldMs -= intervals[0].durationMs;
      intervals.shift();
    }
  }

  /** The last `count` intervals as one, with more if they are shorter than `minMs`. Marks count as loss. */
  #mean(count: number, minMs: number) {
    const sum = { durationMs: 0, loss: 0, covered: 0, packets: 0, bytes: 0 };
    const intervals = this.#intervals;
    let marked = 0;
    let lostPackets = 0;
    for (let taken = 0; taken < intervals.length && (taken < count || sum.durationMs < minMs); taken++) {
      const interval = intervals[intervals.length - 1 - taken];
      marked = interval.marked ?? marked;
      const loss = Math.min(1, interval.loss + marked);
      lostPackets += loss * interval.covered;
      sum.loss += loss * interval.durationMs;
      sum.durationMs += interval.durationMs;
      sum.covered += interval.covered;
      sum.packets += interval.packets;
      sum.bytes += interval.bytes;
    }
    // By time alone, one packet lost at the edge of a mute would stand for the whole mute.
    const ceiling = (MAX_WEIGHTING_GAIN * lostPackets) / Math.max(1, sum.covered);
    sum.loss = sum.durationMs > 0 ? Math.min(sum.loss / sum.durationMs, ceiling) : 0;
    return sum;
  }
}
