import { difference32 } from '../../wire/serial.js';
import type { CapturedPacket, LastPacket } from './captured-packet.js';
import { keepLargest } from './largest.js';

/** No playout buffer hides a gap this long. */
export const NOTICEABLE_GAP_MS = 500;
/** In a sparse stream, a gap must also be this many times the usual. */
const UNUSUAL_SPACINGS = 3;
const MIN_PACKETS = 3;
/** A queue that has held packets up must have drained by half within this many times the gap. */
const DRAIN_GAPS = 10;
const MIN_PACE_MS = 100;

/**
 * A time in which nothing of a stream arrived. In an 'outage' its packets were lost, in a 'stall' they were held
 * up and came late, and in a 'pause' none were sent. A sender that stops its timestamps on hold leaves a gap
 * that is 'unexplained', as does a delay that stays.
 */
export interface Gap {
  kind: 'outage' | 'stall' | 'pause' | 'unexplained';
  atMs: number;
  durationMs: number;
  /** Lost or late. */
  packets: number;
}

interface Suspect {
  gap: Gap;
  before: Pick<LastPacket, 'timestamp' | 'at'>;
  ticksPerMs: number;
  lateMs: number;
  hasDrained: boolean;
  latePackets: number;
}

const severity = ({ kind, durationMs }: Gap): number => (kind === 'pause' ? -1 / durationMs : durationMs);

/** Finds the gaps in a stream's arrivals, and tells their causes from its numbers and timestamps. */
export class Gaps {
  longestMs = 0;
  readonly #gaps: Gap[] = [];
  readonly #first: CapturedPacket;
  #packets = 0;
  #gapsMs = 0;
  #suspect: Suspect | undefined;

  constructor(first: CapturedPacket) {
    this.#first = first;
  }

  /** `lost` are the numbers missing before it, and `clockRate` is 0 if unknown. */
  record(packet: CapturedPacket, previous: LastPacket, lost: number, clockRate: number): void {
    const durationMs = packet.at - previous.at;
    if (durationMs > this.longestMs) this.longestMs = durationMs;
    if (durationMs >= NOTICEABLE_GAP_MS) this.#explain(previous, packet, lost, clockRate);
    if (this.#suspect) this.#follow(this.#suspect, packet);
    this.#packets += 1 + lost;
  }

  /** The few that matter most, the worst first. */
  result(): Gap[] {
    this.#settle();
    return this.#gaps;
  }

  #explain(before: LastPacket, after: CapturedPacket, lost: number, clockRate: number): void {
    const first = this.#first;
    const durationMs = after.at - before.at;
    const sinceFirstMs = before.at - first.at;
    const spacingMs = sinceFirstMs / Math.max(1, this.#packets - 1);
    if (durationMs < UNUSUAL_SPACINGS * spacingMs) return;
    this.#settle();
    const activeMs = sinceFirstMs - this.#gapsMs;
    this.#gapsMs += durationMs;
    const gap: Gap = { kind: 'pause', atMs: before.at, durationMs, packets: 0 };

    // A few packets lost at the edge of a silence do not make it an outage.
    const lostMs = activeMs < MIN_PACE_MS ? Infinity : (lost * activeMs) / (this.#packets - 1);
    if (lost >= MIN_PACKETS && lostMs >= Math.min(durationMs / 4, NOTICEABLE_GAP_MS)) {
      keepLargest(this.#gaps, { ...gap, kind: 'outage', packets: lost }, severity);
      return;
    }

    const ticksSoFar = difference32(before.timestamp, first.timestamp);
    const ticksPerMs = clockRate / 1000 || (activeMs >= MIN_PACE_MS ? ticksSoFar / sinceFirstMs : 0);
    if (ticksPerMs <= 0) return;
    const lateMs = durationMs - difference32(after.timestamp, before.timestamp) / ticksPerMs;
    if (lateMs < durationMs / 2 || lateMs > durationMs + NOTICEABLE_GAP_MS) {
      keepLargest(this.#gaps, gap, severity);
      return;
    }
    // A marker begins a talkspurt (RFC 3551 §4.1), and a stream of resent packets is silent most of the time.
    const isLikelyPause =
      (after.marker && !before.marker) || activeMs < Math.max(NOTICEABLE_GAP_MS, sinceFirstMs / 2);
    if (!isLikelyPause) gap.kind = 'unexplained';
    this.#suspect = { gap, before: { ...before }, ticksPerMs, lateMs, hasDrained: false, latePackets: 0 };
  }

  #follow(suspect: Suspect, { timestamp, at }: CapturedPacket): void {
    const { gap, before, ticksPerMs, lateMs } = suspect;
    const dueMs = difference32(timestamp, before.timestamp) / ticksPerMs;
    const elapsedMs = at - before.at;
    if (dueMs < gap.durationMs) suspect.latePackets++;
    if (elapsedMs - dueMs < lateMs / 2) suspect.hasDrained = true;
    if (suspect.hasDrained ? dueMs >= gap.durationMs : elapsedMs > DRAIN_GAPS * gap.durationMs)
      this.#settle();
  }

  #settle(): void {
    if (!this.#suspect) return;
    const { gap, hasDrained, latePackets } = this.#suspect;
    if (hasDrained)
      Object.assign(
        gap,
        latePackets >= MIN_PACKETS ? { kind: 'stall', packets: latePackets } : { kind: 'pause' },
      );
    keepLargest(this.#gaps, gap, severity);
    this.#suspect = undefined;
  }
}
