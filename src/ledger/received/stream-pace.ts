import { defaultClockRate } from '../../wire/clock-rates.js';
import type { RtpHeader } from '../../wire/rtp.js';
import { difference32 } from '../../wire/serial.js';

/** A timestamp may be this far from where the clock puts it: ten seconds of video. */
const SLACK_TICKS = 900_000;
const MAX_TICKS_PER_MS = 96;
const MAX_TICKS_PER_PACKET = 9000;
const WINDOW_MS = 1000;
const MIN_WINDOW_MS = 100;
const PEAK_DECAY = 0.9;
/** How much faster than before a stream may have run while we heard nothing. */
const SPEED_UP = 4;

/** What a packet says besides its number. */
export type PacketTiming = Pick<RtpHeader, 'timestamp' | 'payloadType' | 'at'>;

/** How a stream's timestamps and numbers have moved with the clock, and so what a jump in its numbers means. */
export class StreamPace {
  /** The latest timestamp, which with reordered frames is not that of the latest packet. */
  #timestamp = 0;
  #at = Number.NaN;
  #windowAt = 0;
  #windowPackets = 0;
  #peakPacketsPerMs = 0;

  /** The highest number has risen by `packets`, or with 0 begun anew. */
  advance({ timestamp, at }: PacketTiming, packets: number): void {
    const ticks = (timestamp - this.#timestamp) | 0;
    if (packets === 0 || ticks > 0 || ticks < -SLACK_TICKS) this.#timestamp = timestamp | 0;
    if (Number.isNaN(this.#at)) this.#windowAt = at;
    this.#at = at;
    this.#windowPackets += packets;
    if (at - this.#windowAt < WINDOW_MS) return;
    this.#peakPacketsPerMs = Math.max(PEAK_DECAY * this.#peakPacketsPerMs, this.#packetsPerMs());
    this.#windowAt = at;
    this.#windowPackets = 0;
  }

  /** Positive for media later than any before it. */
  ticksTo({ timestamp }: PacketTiming): number {
    return difference32(timestamp, this.#timestamp);
  }

  /** Whether the timestamp could belong to a packet this many ahead, or if negative behind. */
  fits(packet: PacketTiming, step: number): boolean {
    const ticks = this.ticksTo(packet);
    const earliest = MAX_TICKS_PER_PACKET * Math.min(0, step) - SLACK_TICKS;
    const latest = MAX_TICKS_PER_PACKET * Math.max(0, step) + MAX_TICKS_PER_MS * (packet.at - this.#at);
    return ticks >= earliest && ticks <= latest + SLACK_TICKS;
  }

  /** Whether the stream can have sent this many packets since the last that we saw. */
  explains(packet: PacketTiming, packets: number): boolean {
    const ticks = this.ticksTo(packet);
    if (ticks <= 0 || !this.fits(packet, 0)) return false;
    // A queue that empties after a stall hides the gap from the clock, but not from the timestamps.
    const gapMs = Math.max(packet.at - this.#at, (1000 * ticks) / defaultClockRate(packet.payloadType));
    return packets <= SPEED_UP * Math.max(this.#peakPacketsPerMs, this.#packetsPerMs()) * gapMs;
  }

  #packetsPerMs(): number {
    return this.#windowPackets / Math.max(MIN_WINDOW_MS, this.#at - this.#windowAt);
  }
}
