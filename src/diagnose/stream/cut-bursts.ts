import { RTP_HEADER_BYTES } from '../../wire/rtp.js';
import { type LastPacket, MAX_USUAL_BYTES } from './captured-packet.js';
import { MAX_SEGMENTS, MIN_BURST_RATIO } from './segments.js';

const MIN_GAPS = 3;

/**
 * Offload shows a burst of packets as one datagram, and a snap length then hides all but its first header. The
 * numbers missing after such a datagram may be inside it, and are not known to be lost.
 */
export class CutBursts {
  #hasOversized = false;
  readonly #beforeGap = { datagrams: 0, bytes: 0, missing: 0 };
  readonly #beforeNext = { datagrams: 0, bytes: 0 };

  /** For a cut datagram, once the next has shown how many numbers are missing between them. */
  record({ packetBytes: bytes }: LastPacket, missing: number): void {
    if (missing >= MAX_SEGMENTS || bytes < (missing + 1) * RTP_HEADER_BYTES) return;
    const tally = missing > 0 ? this.#beforeGap : this.#beforeNext;
    tally.datagrams++;
    tally.bytes += bytes;
    this.#beforeGap.missing += missing;
    this.#hasOversized ||= missing > 0 && bytes > MAX_USUAL_BYTES;
  }

  /** How many of the missing numbers bursts could hold. 0 unless the datagrams before gaps look like bursts. */
  get hidden(): number {
    const { datagrams, bytes, missing } = this.#beforeGap;
    const usualBytes = this.#beforeNext.bytes / Math.max(1, this.#beforeNext.datagrams);
    const areLarger = datagrams >= MIN_GAPS && bytes / datagrams >= MIN_BURST_RATIO * usualBytes;
    return this.#hasOversized || areLarger ? missing : 0;
  }
}
