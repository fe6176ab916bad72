import type { Ecn } from '../../marks.js';
import { defaultClockRate, isStaticAudioType, looksLikeAudio } from '../../wire/clock-rates.js';
import { SHORT_NTP_PER_MS } from '../../wire/ntp.js';
import type { ReportBlock } from '../../wire/rtcp/types.js';
import type { RtpHeader } from '../../wire/rtp.js';
import { EcnCounter } from './counter.js';
import { JitterMeter } from './jitter.js';
import type { Arrival } from './received-sequence.js';

const EVENT_BYTES = 4;

/** All that has arrived under one SSRC, and its reception statistics (RFC 3550 §6.4.1, A.3). */
export class ReceivedStream {
  readonly ssrc: number;
  readonly counter = new EcnCounter();
  readonly jitter = new JitterMeter();
  payloadBytes = 0;
  headerBytes = 0;
  lastRtpAt = 0;
  lastReportedAt = 0;

  readonly #clockRates: Record<number, number>;
  #payloadType = -1;
  #clockRate = 0;
  #expectedBefore = 0;
  #receivedBefore = 0;

  constructor(ssrc: number, clockRates: Record<number, number>, now: number) {
    this.ssrc = ssrc;
    this.lastReportedAt = now;
    this.#clockRates = clockRates;
  }

  record(header: RtpHeader, ecn: Ecn | undefined): Arrival {
    const isNewType = header.payloadType !== this.#payloadType;
    // A key press keeps the timestamp of its start, in the clock of the audio around it (RFC 4733 §2.5.1.2).
    const isEvent =
      isNewType &&
      header.payloadBytes === EVENT_BYTES &&
      this.#isAudio() &&
      !isStaticAudioType(header.payloadType);
    if (isNewType && !isEvent) {
      this.#payloadType = header.payloadType;
      this.#clockRate = this.#clockRates[header.payloadType] ?? defaultClockRate(header.payloadType);
    }
    this.payloadBytes += header.payloadBytes;
    this.headerBytes += header.packetBytes - header.payloadBytes;
    this.lastRtpAt = header.at;
    const arrival = this.counter.record(header.sequence, ecn, header);
    // A copy may have been sent again long after its timestamp.
    if (arrival !== 'duplicate' && !isEvent) this.jitter.record(header.timestamp, this.#clockRate, header.at);
    return arrival;
  }

  get unreportedPackets(): number {
    return this.counter.packets - this.#receivedBefore;
  }

  /** Since its last report block. */
  get fractionLost(): number {
    const expected = this.#expected() - this.#expectedBefore;
    const lost = expected - this.unreportedPackets;
    return lost > 0 ? lost / expected : 0;
  }

  takeReportBlock(lastSr: { stamp: number; at: number } | undefined, now: number): ReportBlock {
    const fractionLost = Math.min(255, Math.floor(256 * this.fractionLost));
    this.#expectedBefore = this.#expected();
    this.#receivedBefore = this.counter.packets;
    this.lastReportedAt = now;
    return {
      ssrc: this.ssrc,
      fractionLost,
      cumulativeLost: this.#expected() - this.counter.packets,
      highestSequence: this.counter.highestSequence,
      jitter: ((this.jitter.jitterMs * this.#clockRate) / 1000) >>> 0,
      lastSr: lastSr?.stamp ?? 0,
      delaySinceLastSr: lastSr ? (Math.max(0, now - lastSr.at) * SHORT_NTP_PER_MS) >>> 0 : 0,
    };
  }

  #isAudio(): boolean {
    return this.#clockRate > 0 && looksLikeAudio(this.#payloadType, this.#clockRate);
  }

  #expected(): number {
    return this.counter.packets - this.counter.duplicates + this.counter.lost;
  }
}
