import { checkBytes, checkInteger, checkNumber } from '../errors.js';
import { FeedbackSchedule } from '../feedback/schedule.js';
import { TransportCcWriter } from '../feedback/transport-cc.js';
import type { OpaquePacket } from '../wire/rtcp/types.js';
import { RtpHeader } from '../wire/rtp.js';
import { UDP_IP_BYTES } from '../wire/udp.js';

export interface TransportCcRecorderOptions {
  /** Our own SSRC, as the sender of the feedback. */
  ssrc: number;
  /** Of the header extension, as `a=extmap` agreed it. */
  extensionId: number;
  /** The RTCP budget, headers included. By default 3% of the media received, and at least four reports a second. */
  bitsPerSecond?: number;
}

const header = new RtpHeader();

/** The receiving end of transport-cc: notes each packet, and says when to report and what. */
export class TransportCcRecorder {
  readonly #ssrc: number;
  readonly #writer: TransportCcWriter;

  constructor(options: TransportCcRecorderOptions) {
    const { ssrc, extensionId, bitsPerSecond } = options ?? {};
    this.#ssrc = checkInteger('ssrc', ssrc, 0, 0xffffffff);
    checkInteger('extensionId', extensionId, 1, 0xff);
    if (bitsPerSecond !== undefined) checkNumber('bitsPerSecond', bitsPerSecond, 1);
    this.#writer = new TransportCcWriter(new FeedbackSchedule(bitsPerSecond), extensionId);
  }

  /** When `poll` next has a report. It can come forward with each packet. */
  get nextDeadline(): number {
    return this.#writer.schedule.dueAt;
  }

  /** Call it for every RTP or SRTP packet received. False if it is no RTP packet, or has no transport-wide number. */
  receivedRtp(packet: Uint8Array, receivedAt: number): boolean {
    const { length } = checkBytes('packet', packet);
    header.at = checkNumber('receivedAt', receivedAt, 0);
    if (header.readFixed(packet, 0, length) || header.findHeaderEnd(packet, 0)) return false;
    return this.#writer.note(packet, header);
  }

  /** The feedback that is due, if any. Each packet goes through `writeRtcp` into a datagram of its own. */
  poll(now: number): OpaquePacket[] {
    if (!(now >= this.nextDeadline)) return [];
    const packets = this.#writer.take(this.#ssrc);
    this.#writer.schedule.reported(
      packets.reduce((bytes, { data }) => bytes + data.length / 2 + UDP_IP_BYTES, 0),
      now,
    );
    return packets;
  }
}
