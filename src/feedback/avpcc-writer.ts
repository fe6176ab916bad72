import type { Ecn } from '../marks.js';
import { LossEvents } from '../rate/tfrc/loss-events.js';
import type { RxStream } from '../stream/rx-stream.js';
import type { AvpccHeader } from '../wire/avpcc.js';
import type { RtpHeader } from '../wire/rtp.js';
import type { FeedbackDatagram, FeedbackWriter } from './kind.js';
import type { FeedbackSchedule } from './schedule.js';

/** The peer sends one stream. Another takes its place once it has been quiet for this long. */
const REPLACED_AFTER_MS = 200;

/** The receiving end of RTP/AVPCC: TFRC's feedback, behind a report block. */
export class AvpccWriter implements FeedbackWriter {
  readonly schedule: FeedbackSchedule;
  readonly #isSmallPacket: boolean;
  #peer: { stream: RxStream; events: LossEvents } | undefined;
  /** Of the packet that is being received. */
  #header: AvpccHeader | undefined;

  constructor(schedule: FeedbackSchedule, isSmallPacket: boolean) {
    this.schedule = schedule;
    this.#isSmallPacket = isSmallPacket;
  }

  receive(_: RtpHeader, header: AvpccHeader | undefined): void {
    this.#header = header;
  }

  record(stream: RxStream, { packetBytes, at }: RtpHeader, ecn: Ecn | undefined): void {
    if (this.#peer?.stream !== stream) {
      if (at - (this.#peer?.stream.lastRtpAt ?? -Infinity) < REPLACED_AFTER_MS) return;
      this.#peer = { stream, events: new LossEvents(this.#isSmallPacket) };
    }
    const { events } = this.#peer;
    if (this.#header) events.record(this.#header, stream.numbering, packetBytes, ecn, at);
    this.schedule.earn(packetBytes);
    this.schedule.want(events.wantedAt);
  }

  remove(stream: RxStream): void {
    if (this.#peer?.stream === stream) this.#peer = undefined;
  }

  take(_: number, now: number): FeedbackDatagram[] {
    const peer = this.#peer;
    return peer ? [{ type: 'extended', stream: peer.stream, extension: peer.events.takeReport(now) }] : [];
  }
}
