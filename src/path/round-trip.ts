import { SHORT_NTP_PER_MS, shortNtp } from '../wire/ntp.js';
import type { ReportBlock, RtcpPacket } from '../wire/rtcp/types.js';

const MAX_REMEMBERED = 256;
const REMEMBER_MS = 30_000;
/** On a short path, a peer's coarse clock can make the sample slightly negative. */
export const ROUNDING_MS = 2;
const MIN_RTT_MS = 1 / SHORT_NTP_PER_MS;

/**
 * Round-trip times from report blocks (RFC 3550 §6.4.1). It looks LSR up among the SRs really sent instead
 * of subtracting it from a clock, so neither a made-up LSR nor a step of the wall clock yields a sample.
 */
export class RoundTripMeter {
  readonly #stamps: number[] = [];
  readonly #sentAt: number[] = [];

  sent(packets: readonly RtcpPacket[], now: number): void {
    for (const packet of packets) {
      if (packet.type !== 'sr') continue;
      const stamp = shortNtp(packet);
      if (this.#stamps.at(-1) === stamp) continue;
      while (this.#stamps.length >= MAX_REMEMBERED || now - this.#sentAt[0] > REMEMBER_MS) {
        this.#stamps.shift();
        this.#sentAt.shift();
      }
      this.#stamps.push(stamp);
      this.#sentAt.push(now);
    }
  }

  /** For reports that may have waited for us. */
  forget(): void {
    this.#stamps.length = this.#sentAt.length = 0;
  }

  /** Undefined where the block echoes no SR of ours, or claims to have held it for longer than it has existed. */
  sampleMs(block: ReportBlock, now: number): number | undefined {
    const index = block.lastSr === 0 ? -1 : this.#stamps.lastIndexOf(block.lastSr);
    if (index < 0) return undefined;
    const rttMs = now - this.#sentAt[index] - block.delaySinceLastSr / SHORT_NTP_PER_MS;
    return rttMs >= -ROUNDING_MS ? Math.max(rttMs, MIN_RTT_MS) : undefined;
  }
}
