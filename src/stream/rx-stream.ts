import type { NonceRecorder } from '../ecn/nonce-recorder.js';
import { Ecn } from '../marks.js';
import { defaultClockRate, isStaticAudioType, looksLikeAudio } from '../wire/clock-rates.js';
import { SHORT_NTP_PER_MS } from '../wire/ntp.js';
import type { Packet } from '../wire/packet.js';
import type { EcnCounts, ReportBlock } from '../wire/rtcp/types.js';
import type { RtpHeader } from '../wire/rtp.js';
import type { ArrivalLog } from './arrival-log.js';
import { JitterMeter } from './jitter.js';
import type { RepairBuffer } from './repair-buffer.js';
import { type Arrival, RxNumbering } from './rx-numbering.js';

const EVENT_BYTES = 4;
const CONGESTION_EVENT_GAP_MS = 250;

/** One incoming SSRC. Its one numbering serves its statistics (RFC 3550 §6.4.1, A.3), feedback, NACK and delivery. */
export class RxStream {
  /** Only an active stream is reported on. A second packet or a CNAME ends probation, and a BYE or silence is departure. */
  state: 'probation' | 'active' | 'departed' = 'probation';
  /** Its SSRC as a signed number, which needs no object of its own. */
  readonly key: number;
  readonly numbering = new RxNumbering();
  readonly jitter = new JitterMeter();
  /** With repair or a latency budget. */
  repair: RepairBuffer | undefined;
  nonce: NonceRecorder | undefined;
  /** These count every copy. */
  packets = 0;
  notEct = 0;
  ect0 = 0;
  ect1 = 0;
  ce = 0;
  payloadBytes = 0;
  headerBytes = 0;
  payloadType = -1;
  #clockRate = 0;
  /** The counts that the application last heard of. */
  #toldCe = 0;
  #toldLost = 0;
  lastRtpAt = 0;

  readonly ssrc: number;
  /** With RFC 8888 feedback. */
  arrivals: ArrivalLog | undefined;
  /** For a retransmission stream that no signalling has named, the SSRC that it repairs. */
  mediaSsrc: number | undefined;
  /** Its last packet, until it is active. */
  unproven: { packet: RtpHeader; ecn: Ecn | undefined; arrival: Arrival } | undefined;
  lastReportedAt = 0;
  /** `packets` at the last regular report. */
  reportedPackets = 0;
  #expectedAtBlock = 0;
  #packetsAtBlock = 0;
  #toldAt = -Infinity;

  constructor(ssrc: number) {
    this.ssrc = ssrc;
    this.key = ssrc | 0;
  }

  record(packet: Packet, ecn: Ecn | undefined, clockRates: Record<number, number>): Arrival {
    const { payloadType, payloadBytes, sequence, at } = packet;
    const isNewType = payloadType !== this.payloadType;
    // A key press keeps the timestamp of its start, in the clock of the audio around it (RFC 4733 §2.5.1.2).
    const isEvent =
      isNewType && payloadBytes === EVENT_BYTES && this.#isAudio() && !isStaticAudioType(payloadType);
    if (isNewType && !isEvent) {
      this.payloadType = payloadType;
      this.readClockRate(clockRates);
    }
    this.packets++;
    if (ecn === Ecn.NotEct) this.notEct++;
    else if (ecn === Ecn.Ect1) this.ect1++;
    else if (ecn === Ecn.Ect0) this.ect0++;
    else if (ecn === Ecn.Ce) this.ce++;
    this.payloadBytes += payloadBytes;
    this.headerBytes += packet.packetBytes - payloadBytes;
    this.lastRtpAt = at;

    // The repair buffer knows more than the timestamps can tell: what it waits for, and what is no copy.
    const { repair, numbering } = this;
    const arrival = numbering.place(
      sequence,
      repair?.awaits(sequence) ? undefined : packet,
      repair?.hasHadOther(packet),
    );
    if (arrival === 'duplicate') return arrival;
    if (!isEvent) this.jitter.record(packet.timestamp, this.#clockRate, at);
    this.nonce?.record(numbering, ecn);
    return arrival;
  }

  readClockRate(clockRates: Record<number, number>): void {
    this.#clockRate = clockRates[this.payloadType] ?? defaultClockRate(this.payloadType);
  }

  /** Marks and losses since the last time, four times a second at most. */
  takeCongestion(now: number): { ssrc: number; ce: number; lost: number } | undefined {
    const ce = this.ce - this.#toldCe;
    // A loss that a late packet took back has been told, and stands for the next real one.
    const lost = Math.max(0, this.numbering.lost - this.#toldLost);
    if (ce + lost === 0 || now - this.#toldAt < CONGESTION_EVENT_GAP_MS) return undefined;
    this.#toldAt = now;
    this.#toldCe += ce;
    this.#toldLost += lost;
    return { ssrc: this.ssrc, ce, lost };
  }

  /** RFC 6679 §5.1's counters. None of them wraps here. */
  get ecnCounts(): EcnCounts {
    const { ect0, ect1, ce, notEct, numbering } = this;
    return { ect0, ect1, ce, notEct, lost: numbering.lost, duplicates: numbering.duplicates };
  }

  /** Since its last report block. */
  get unreportedPackets(): number {
    return this.packets - this.#packetsAtBlock;
  }

  get fractionLost(): number {
    const expected = this.#expected() - this.#expectedAtBlock;
    const lost = expected - this.unreportedPackets;
    return lost > 0 ? lost / expected : 0;
  }

  takeReportBlock(lastSr: { stamp: number; at: number } | undefined, now: number): ReportBlock {
    const fractionLost = Math.min(255, Math.floor(256 * this.fractionLost));
    this.#expectedAtBlock = this.#expected();
    this.#packetsAtBlock = this.packets;
    this.lastReportedAt = now;
    return {
      ssrc: this.ssrc,
      fractionLost,
      cumulativeLost: this.#expected() - this.packets,
      highestSequence: this.numbering.highest >>> 0,
      jitter: ((this.jitter.jitterMs * this.#clockRate) / 1000) >>> 0,
      lastSr: lastSr?.stamp ?? 0,
      delaySinceLastSr: lastSr ? (Math.max(0, now - lastSr.at) * SHORT_NTP_PER_MS) >>> 0 : 0,
    };
  }

  #isAudio(): boolean {
    return this.#clockRate > 0 && looksLikeAudio(this.payloadType, this.#clockRate);
  }

  #expected(): number {
    return this.packets - this.numbering.duplicates + this.numbering.lost;
  }
}
