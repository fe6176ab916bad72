import { checkBytes, checkInteger, checkNumber } from '../errors.js';
import { ReceivedSequence } from '../ledger/received/received-sequence.js';
import { SsrcMap } from '../ledger/ssrc-map.js';
import { Ecn } from '../marks.js';
import { ntpTime, shortNtp } from '../wire/ntp.js';
import type { CongestionFeedback } from '../wire/rtcp/types.js';
import { RtpHeader } from '../wire/rtp.js';
import { UDP_IP_BYTES } from '../wire/udp.js';
import { ArrivalLog } from './arrival-log.js';
import { FeedbackSchedule } from './schedule.js';

const MAX_STREAMS = 256;
/** At the limit, a stream silent for this long makes room for a new one. */
const STREAM_TIMEOUT_MS = 10_000;

/** Header, sender's SSRC and report timestamp; then what a block adds before its entries. */
const PACKET_BYTES = 12;
const BLOCK_BYTES = 8;
const ENTRY_BYTES = 2;

/** A stream's newest packets are reported whatever the budget. */
const MIN_ENTRIES = 16;

export interface FeedbackRecorderOptions {
  /** Our own SSRC, as the sender of the feedback. */
  ssrc: number;
  /**
   * The largest packet. A longer report is split, and each part has its own start. Default 1,100, which leaves room
   * for SRTCP and a report in front.
   */
  maxBytes?: number;
  /** The RTCP budget, headers included. By default 3% of the media received, and at least four reports a second. */
  bitsPerSecond?: number;
  /** What each datagram adds to a packet, for the budget. Default 28: IPv4 and UDP. */
  overheadBytes?: number;
  /** The Unix time at which `now` is 0. Give it to have report timestamps agree with your SRs. Default 0. */
  epochMs?: number;
}

const blockBytes = (entries: number): number => BLOCK_BYTES + ENTRY_BYTES * (entries + (entries & 1));

/** Its size on the wire. */
export function feedbackBytes({ streams }: CongestionFeedback): number {
  return streams.reduce((bytes, { packets }) => bytes + blockBytes(packets.length), PACKET_BYTES);
}

const header = new RtpHeader();

/** The receiving end of RFC 8888: notes each packet, and says when to report and what. */
export class FeedbackRecorder {
  /** When `poll` next has a report. It can come forward with each packet. */
  nextDeadline = Infinity;

  readonly #ssrc: number;
  readonly #maxBytes: number;
  readonly #schedule: FeedbackSchedule;
  readonly #overheadBytes: number;
  readonly #epochMs: number;
  readonly #logs = new SsrcMap<ArrivalLog>();

  constructor(options: FeedbackRecorderOptions) {
    const { ssrc, maxBytes = 1100, bitsPerSecond, overheadBytes = UDP_IP_BYTES, epochMs = 0 } = options ?? {};
    this.#ssrc = checkInteger('ssrc', ssrc, 0, 0xffffffff);
    this.#maxBytes = checkInteger('maxBytes', maxBytes, PACKET_BYTES + BLOCK_BYTES + 4, 32_768) & ~3;
    if (bitsPerSecond !== undefined) checkNumber('bitsPerSecond', bitsPerSecond, 1);
    this.#schedule = new FeedbackSchedule(bitsPerSecond);
    this.#overheadBytes = checkNumber('overheadBytes', overheadBytes, 0);
    this.#epochMs = checkNumber('epochMs', epochMs, 0);
  }

  /** Call it for every RTP or SRTP packet received. False if it is no RTP packet, or its stream is one too many. */
  receivedRtp(packet: Uint8Array, ecn: Ecn | undefined, receivedAt: number): boolean {
    checkInteger('ecn', ecn ?? Ecn.NotEct, 0, 3);
    header.at = checkNumber('receivedAt', receivedAt, 0);
    if (header.readFixed(checkBytes('packet', packet), 0, packet.length)) return false;
    const log = this.#logs.forPacket(header) ?? this.#add(header, new ReceivedSequence());
    log?.sequences.place(header.sequence, header);
    if (log) this.record(header, ecn, log.sequences);
    return log !== undefined;
  }

  removeStream(ssrc: number): void {
    this.#logs.delete(ssrc);
  }

  /** The feedback that is due, if any. Each packet goes through `writeRtcp` into a datagram of its own. */
  poll(now: number): CongestionFeedback[] {
    if (!(now >= this.nextDeadline)) return [];
    this.#skipUnaffordable();
    return this.flush(now);
  }

  /** Everything not yet reported, due or not. */
  flush(now: number): CongestionFeedback[] {
    const reportTimestamp = shortNtp(ntpTime(this.#epochMs + checkNumber('now', now, 0)));
    const packets: CongestionFeedback[] = [];
    let room = 0;
    for (const log of this.#logs.values()) {
      while (log.unreported > 0) {
        if (room <= BLOCK_BYTES) {
          packets.push({ type: 'ccfb', ssrc: this.#ssrc, streams: [], reportTimestamp });
          room = this.#maxBytes - PACKET_BYTES;
        }
        const count = Math.min(log.unreported, (room - BLOCK_BYTES) / ENTRY_BYTES);
        const beginSequence = log.begin & 0xffff;
        packets[packets.length - 1].streams.push({
          ssrc: log.ssrc,
          beginSequence,
          packets: log.take(count, now),
        });
        room -= blockBytes(count);
      }
    }
    this.nextDeadline = Infinity;
    const bytes = packets.reduce((sum, packet) => sum + this.#overheadBytes + feedbackBytes(packet), 0);
    this.#schedule.reported(bytes, now);
    return packets;
  }

  /** @internal Charges the budget for what a datagram had besides the feedback and `overheadBytes`. */
  charge(bytes: number): void {
    this.#schedule.charge(bytes);
  }

  /** @internal */
  get quietBytes(): number {
    return this.#schedule.quietBytes;
  }

  /** @internal */
  economize(): void {
    this.#schedule.economize();
  }

  /** @internal Takes the packet that `sequences` has just placed. */
  record(packet: RtpHeader, ecn: Ecn | undefined, sequences: ReceivedSequence): void {
    const log = this.#logs.forPacket(packet) ?? this.#add(packet, sequences);
    if (!log?.record(packet, ecn ?? Ecn.NotEct)) return;

    this.#schedule.arrived(packet);
    this.nextDeadline = this.#schedule.dueAt;
  }

  /** A report that took longer to pay for than it covers would make the next one larger still (RFC 8888 §4). */
  #skipUnaffordable(): void {
    const entries = (this.#schedule.maxBytes - this.#overheadBytes - PACKET_BYTES) / ENTRY_BYTES;
    let unreported = 0;
    for (const log of this.#logs.values()) unreported += log.unreported;
    if (unreported <= entries) return;
    for (const log of this.#logs.values()) {
      const kept = Math.max(MIN_ENTRIES, Math.floor((entries * log.unreported) / unreported));
      log.begin += Math.max(0, log.unreported - kept);
    }
  }

  #add({ ssrc, at: now }: RtpHeader, sequences: ReceivedSequence): ArrivalLog | undefined {
    if (this.#logs.size >= MAX_STREAMS) {
      for (const log of this.#logs.values())
        if (now - log.lastArrivalAt > STREAM_TIMEOUT_MS) this.#logs.delete(log.ssrc);
      if (this.#logs.size >= MAX_STREAMS) return undefined;
    }
    const log = new ArrivalLog(ssrc, sequences);
    this.#logs.set(ssrc, log);
    return log;
  }
}
