import type { RoundTripMeter } from '../wire/round-trip.js';
import type { EcnCounts, ReportBlock } from '../wire/rtcp/types.js';
import { difference16, difference32, extendUpTo } from '../wire/serial.js';
import { Congestion } from './congestion.js';
import { MediaTimeout } from './media-timeout.js';
import { MIN_TD_MS, type Timing } from './rules.js';
import type { SendMeter } from './send-meter.js';
import type { Settings } from './settings.js';
import type { Trip } from './types.js';
import { Usability } from './usability.js';

/** Tdr is the median of this many gaps, which lost reports and pauses do not move. */
const GAPS_FOR_TDR = 7;
/** Until it is measured, the media timeout allows for a round trip this long. */
const ASSUMED_RTT_MS = 1000;

/** One receiver's reports on one stream: sorts out the stale ones, and runs three breakers on the rest. */
export class ReceiverWatch {
  readonly mediaTimeout: MediaTimeout;
  readonly congestion: Congestion;
  readonly usability: Usability | undefined;
  lastHeardAt: number;

  readonly #settings: Settings;
  readonly #meter: SendMeter;
  readonly #roundTrips: RoundTripMeter;
  readonly #gapsMs: number[] = [];
  #Tdr = MIN_TD_MS;
  #rttMs: number | undefined;
  #last: ReportBlock | undefined;
  #lastBlockAt: number;
  #lastReportedAt = -Infinity;
  /** The highest sequence number that arrived, in our own numbering. */
  #arrived = -Infinity;
  #packetsAtBlock = 0;
  #bytesAtBlock = 0;
  #packetsAtReport = 0;
  #ce: { count: number; arrived: number } | undefined;

  constructor(settings: Settings, meter: SendMeter, roundTrips: RoundTripMeter, reporter: number) {
    this.#settings = settings;
    this.#meter = meter;
    this.#roundTrips = roundTrips;
    this.lastHeardAt = this.#lastBlockAt = meter.firstSentAt;
    this.mediaTimeout = new MediaTimeout(settings.rules, reporter);
    this.congestion = new Congestion(settings, reporter);
    this.usability = settings.usability && new Usability(settings.usability, reporter);
  }

  /** False for a report that is replayed, overtaken by a later one, or about packets never sent. */
  isFresh(block: ReportBlock, now: number): boolean {
    const last = this.#last;
    const isFrozen = block.highestSequence === last?.highestSequence;
    const arrived = extendUpTo(block.highestSequence, this.#meter.highestSequence);
    if (!isFrozen && arrived < Math.max(this.#arrived, this.#meter.firstSequence)) return false;
    if (!last) return true;

    const reportedAt = this.#roundTrips.reportedAt(block);
    if (!isFrozen) {
      // Sixteen bits can make a very old report look new; the receiver's own cycle count tells.
      const isBehind = difference32(block.highestSequence, last.highestSequence) < 0;
      return !isBehind || (reportedAt ?? -Infinity) > this.#lastReportedAt;
    }
    if (block.lastSr !== last.lastSr) return (reportedAt ?? -Infinity) > this.#lastReportedAt;
    if (block.lastSr !== 0) return block.delaySinceLastSr > last.delaySinceLastSr;
    // With no SR to echo, an honest repeat looks just like a copy. Only its pace tells them apart.
    return this.#gapsMs.length === 0 || now - this.#lastBlockAt > this.#Tdr / 3;
  }

  onBlock(block: ReportBlock, ecn: EcnCounts | undefined, now: number): Trip | undefined {
    const meter = this.#meter;
    const hasProgress = block.highestSequence !== this.#last?.highestSequence;
    if (hasProgress) this.#arrived = extendUpTo(block.highestSequence, meter.highestSequence);
    const durationMs = Math.max(0, now - this.#lastBlockAt);
    if (this.#last) this.#learnGap(durationMs);
    this.#learnRtt(block, now);

    const loss = hasProgress ? block.fractionLost / 256 : 0;
    const interval = {
      durationMs,
      loss: Math.min(1, loss + this.#ceFraction(ecn)),
      packets: meter.packets - this.#packetsAtBlock,
      bytes: meter.bytes - this.#bytesAtBlock,
    };
    this.#last = block;
    this.#lastBlockAt = now;
    this.#packetsAtBlock = meter.packets;
    this.#bytesAtBlock = meter.bytes;

    return (
      this.#checkMedia(hasProgress, true, now) ??
      this.congestion.add(interval, this.#timing(0), meter.packetBytes) ??
      // A pause tells nothing about quality.
      this.usability?.add(Math.min(durationMs, 3 * this.#Tdr), loss, hasProgress ? this.#rttMs : undefined)
    );
  }

  /** A receiver leaves out the block of a stream of which nothing came (RFC 3550 §6.4.1). */
  onMissingBlock(now: number): Trip | undefined {
    return this.#checkMedia(false, false, now);
  }

  #checkMedia(hasProgress: boolean, hasBlock: boolean, now: number): Trip | undefined {
    const meter = this.#meter;
    const isSending =
      meter.packets > this.#packetsAtReport || now - meter.lastSentAt <= 2 * meter.frameIntervalMs;
    this.#packetsAtReport = meter.packets;
    this.lastHeardAt = now;
    if (hasProgress || !isSending || meter.highestSequence === this.#arrived) {
      this.mediaTimeout.cancel(now);
      return undefined;
    }
    return this.mediaTimeout.stalled(this.#timing(ASSUMED_RTT_MS), hasBlock, now);
  }

  #timing(unknownRttMs: number): Timing {
    const { Td, Trr } = this.#settings;
    const { frameIntervalMs: Tf, frameGroupSize: G } = this.#meter;
    return { Td, Tdr: this.#Tdr, Tr: this.#rttMs ?? unknownRttMs, Tf, G, Trr };
  }

  #learnGap(gapMs: number): void {
    if (this.#gapsMs.push(gapMs) > GAPS_FOR_TDR) this.#gapsMs.shift();
    const sorted = this.#gapsMs.toSorted((a, b) => a - b);
    this.#Tdr = Math.max(1, sorted[sorted.length >> 1]);
  }

  #learnRtt(block: ReportBlock, now: number): void {
    const sample = this.#roundTrips.sampleMs(block, now);
    if (sample === undefined) return;
    this.#lastReportedAt = now - sample;
    const before = this.#rttMs ?? sample;
    this.#rttMs = before + this.#settings.rules.rttGain * (sample - before);
  }

  /** RFC 8083 §5: marks count only where they share a datagram with the report block. */
  #ceFraction(ecn: EcnCounts | undefined): number {
    if (!ecn || !this.#settings.countCeAsLoss) return 0;
    const before = this.#ce ?? { count: 0, arrived: this.#meter.firstSequence - 1 };
    if (this.#arrived <= before.arrived) return 0;
    this.#ce = { count: ecn.ce, arrived: this.#arrived };
    return Math.max(0, difference16(ecn.ce, before.count)) / (this.#arrived - before.arrived);
  }
}
