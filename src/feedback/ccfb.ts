import { Ecn } from '../marks.js';
import type { PacketAcks } from '../path/acks.js';
import { noAcks, type Path } from '../path/path.js';
import { ArrivalLog } from '../stream/arrival-log.js';
import type { RxStream } from '../stream/rx-stream.js';
import { ntpTime, SHORT_NTP_PER_MS, shortNtp } from '../wire/ntp.js';
import {
  arrivalOffsetOf,
  type CcfbMessage,
  ecnOf,
  OFFSET_OVER_RANGE,
  OFFSETS_PER_MS,
} from '../wire/rtcp/ccfb.js';
import type { CongestionFeedback } from '../wire/rtcp/types.js';
import type { RtpHeader } from '../wire/rtp.js';
import { difference32, extendNear } from '../wire/serial.js';
import { UDP_IP_BYTES } from '../wire/udp.js';
import type { FeedbackWriter } from './kind.js';
import type { FeedbackSchedule } from './schedule.js';

// RFC 8888: the arrival time and the mark of every packet.

/** Header, sender's SSRC and report timestamp; then what a block adds before its entries. */
const PACKET_BYTES = 12;
const BLOCK_BYTES = 8;
const ENTRY_BYTES = 2;
export const MIN_CCFB_BYTES = PACKET_BYTES + BLOCK_BYTES + 2 * ENTRY_BYTES;
/** It leaves room for SRTCP, and for a report in front. */
export const USUAL_CCFB_BYTES = 1100;
/** A stream's newest packets are reported whatever the budget. */
const MIN_ENTRIES = 16;

const blockBytes = (entries: number): number => BLOCK_BYTES + ENTRY_BYTES * (entries + (entries & 1));

/** Its size on the wire. */
export function ccfbBytes({ streams }: CongestionFeedback): number {
  return streams.reduce((bytes, { packets }) => bytes + blockBytes(packets.length), PACKET_BYTES);
}

/** As much of a stream as its arrivals need. */
export type LoggedStream = Pick<RxStream, 'ssrc' | 'numbering' | 'arrivals'>;

export class CcfbWriter implements FeedbackWriter {
  readonly schedule: FeedbackSchedule;
  readonly #epochMs: number;
  readonly #maxBytes: number;
  readonly #overheadBytes: number;
  #logs: readonly ArrivalLog[] = [];

  constructor(
    schedule: FeedbackSchedule,
    epochMs: number,
    maxBytes = USUAL_CCFB_BYTES,
    overheadBytes = UDP_IP_BYTES,
  ) {
    this.schedule = schedule;
    this.#epochMs = epochMs;
    this.#maxBytes = maxBytes;
    this.#overheadBytes = overheadBytes;
  }

  record(stream: LoggedStream, packet: RtpHeader, ecn: Ecn | undefined): void {
    if (!stream.arrivals) {
      stream.arrivals = new ArrivalLog(stream.ssrc, stream.numbering);
      this.#logs = [...this.#logs, stream.arrivals];
    }
    // RFC 8888 §3.1: the field is zero where ECN is not in use.
    if (stream.arrivals.record(packet, ecn ?? Ecn.NotEct)) this.schedule.arrived(packet);
  }

  remove(stream: LoggedStream): void {
    this.#logs = this.#logs.filter((log) => log !== stream.arrivals);
    stream.arrivals = undefined;
  }

  /** A report that took longer to pay for than it covers would make the next one larger still (RFC 8888 §4). */
  take(ssrc: number, now: number): CongestionFeedback[] {
    const entries = (this.schedule.maxBytes - this.#overheadBytes - PACKET_BYTES) / ENTRY_BYTES;
    let unreported = 0;
    for (const log of this.#logs) unreported += log.unreported;
    for (const log of unreported > entries ? this.#logs : [])
      log.keepNewest(Math.max(MIN_ENTRIES, Math.floor((entries * log.unreported) / unreported) || 0));
    return this.takeAll(ssrc, now);
  }

  /** Everything not yet reported, whatever it costs. */
  takeAll(ssrc: number, now: number): CongestionFeedback[] {
    const reportTimestamp = shortNtp(ntpTime(this.#epochMs + now));
    const packets: CongestionFeedback[] = [];
    let room = 0;
    for (const log of this.#logs) {
      while (log.unreported > 0) {
        if (room <= BLOCK_BYTES) {
          packets.push({ type: 'ccfb', ssrc, streams: [], reportTimestamp });
          room = this.#maxBytes - PACKET_BYTES;
        }
        const count = Math.min(log.unreported, (room - BLOCK_BYTES) / ENTRY_BYTES);
        packets[packets.length - 1].streams.push(log.take(count, now));
        room -= blockBytes(count);
      }
    }
    return packets;
  }
}

/** The sending end. Entries for packets that the path does not hold are skipped. */
export class CcfbReader {
  /** The last message that said anything new: who sent it, its timestamp, and that time on our scale. */
  #reporter = -1;
  #stamp = 0;
  #reportedAt = 0;

  read(
    { ssrc: reporter, reportTimestamp: stamp, streams }: CcfbMessage,
    path: Path,
    now: number,
  ): PacketAcks | undefined {
    const acks = noAcks(reporter);
    const reportedAt =
      reporter === this.#reporter
        ? this.#reportedAt + difference32(stamp, this.#stamp) / SHORT_NTP_PER_MS
        : now;
    for (const { ssrc, beginSequence, entries } of streams) {
      const stream = path.streams.get(ssrc);
      if (!stream?.history.numbers) continue;
      const { history } = stream;
      const begin = extendNear(beginSequence, history.highest);
      const known = acks.results.length;
      for (let i = 0; i < entries.length; i++) {
        const offset = arrivalOffsetOf(entries[i]);
        const heldMs = offset < OFFSET_OVER_RANGE ? offset / OFFSETS_PER_MS : Number.NaN;
        if (entries[i] === 0) path.missed(history, begin + i, now);
        else path.arrived(acks, history, begin + i, ecnOf(entries[i]), reportedAt - heldMs, now - heldMs);
      }
      for (let i = known; i < acks.results.length; i++)
        stream.ceInCcfb = (stream.ceInCcfb ?? 0) + Number(acks.results[i].ecn === Ecn.Ce);
    }
    if (acks.results.length === 0) return undefined;
    this.#reporter = reporter;
    this.#stamp = stamp;
    this.#reportedAt = reportedAt;
    return path.conclude(acks, now);
  }
}
