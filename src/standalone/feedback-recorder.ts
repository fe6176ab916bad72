import { SsrcMap } from '../collections/ssrc-map.js';
import { checkBytes, checkInteger, checkNumber } from '../errors.js';
import {
  CcfbWriter,
  ccfbBytes,
  type LoggedStream,
  MIN_CCFB_BYTES,
  USUAL_CCFB_BYTES,
} from '../feedback/ccfb.js';
import { FeedbackSchedule } from '../feedback/schedule.js';
import { Ecn } from '../marks.js';
import { RxNumbering } from '../stream/rx-numbering.js';
import type { CongestionFeedback } from '../wire/rtcp/types.js';
import { RtpHeader } from '../wire/rtp.js';
import { UDP_IP_BYTES } from '../wire/udp.js';

const MAX_STREAMS = 256;
/** At the limit, a stream silent for this long makes room for a new one. */
const STREAM_TIMEOUT_MS = 10_000;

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

const header = new RtpHeader();

/** The receiving end of RFC 8888: notes each packet, and says when to report and what. */
export class FeedbackRecorder {
  /** When `poll` next has a report. It can come forward with each packet. */
  nextDeadline = Infinity;

  readonly #ssrc: number;
  readonly #overheadBytes: number;
  readonly #writer: CcfbWriter;
  readonly #streams = new SsrcMap<LoggedStream>();

  constructor(options: FeedbackRecorderOptions) {
    const {
      ssrc,
      maxBytes = USUAL_CCFB_BYTES,
      bitsPerSecond,
      overheadBytes = UDP_IP_BYTES,
      epochMs = 0,
    } = options ?? {};
    this.#ssrc = checkInteger('ssrc', ssrc, 0, 0xffffffff);
    checkInteger('maxBytes', maxBytes, MIN_CCFB_BYTES, 32_768);
    if (bitsPerSecond !== undefined) checkNumber('bitsPerSecond', bitsPerSecond, 1);
    this.#overheadBytes = checkNumber('overheadBytes', overheadBytes, 0);
    checkNumber('epochMs', epochMs, 0);
    this.#writer = new CcfbWriter(new FeedbackSchedule(bitsPerSecond), epochMs, maxBytes & ~3, overheadBytes);
  }

  /** Call it for every RTP or SRTP packet received. False if it is no RTP packet, or its stream is one too many. */
  receivedRtp(packet: Uint8Array, ecn: Ecn | undefined, receivedAt: number): boolean {
    checkInteger('ecn', ecn ?? Ecn.NotEct, 0, 3);
    header.at = checkNumber('receivedAt', receivedAt, 0);
    if (header.readFixed(checkBytes('packet', packet), 0, packet.length)) return false;
    const stream = this.#streams.forPacket(header) ?? this.#add(header);
    if (!stream) return false;
    stream.numbering.place(header.sequence, header);
    this.#writer.record(stream, header, ecn);
    this.nextDeadline = this.#writer.schedule.dueAt;
    return true;
  }

  removeStream(ssrc: number): void {
    const stream = this.#streams.get(ssrc);
    if (stream) this.#writer.remove(stream);
    this.#streams.delete(ssrc);
  }

  /** The feedback that is due, if any. Each packet goes through `writeRtcp` into a datagram of its own. */
  poll(now: number): CongestionFeedback[] {
    return now >= this.nextDeadline
      ? this.#pay(this.#writer.take(this.#ssrc, checkNumber('now', now, 0)), now)
      : [];
  }

  /** Everything not yet reported, due or not. */
  flush(now: number): CongestionFeedback[] {
    return this.#pay(this.#writer.takeAll(this.#ssrc, checkNumber('now', now, 0)), now);
  }

  #pay(packets: CongestionFeedback[], now: number): CongestionFeedback[] {
    this.nextDeadline = Infinity;
    this.#writer.schedule.reported(
      packets.reduce((sum, packet) => sum + this.#overheadBytes + ccfbBytes(packet), 0),
      now,
    );
    return packets;
  }

  #add({ ssrc, at: now }: RtpHeader): LoggedStream | undefined {
    const streams = this.#streams;
    for (const each of streams.size < MAX_STREAMS ? [] : streams.values())
      if (now - (each.arrivals?.lastArrivalAt ?? 0) > STREAM_TIMEOUT_MS) this.removeStream(each.ssrc);
    if (streams.size < MAX_STREAMS)
      streams.set(ssrc, { ssrc, numbering: new RxNumbering(), arrivals: undefined });
    return streams.get(ssrc);
  }
}
