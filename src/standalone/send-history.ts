import { SsrcMap } from '../collections/ssrc-map.js';
import { checkInteger, checkNumber } from '../errors.js';
import { CcfbReader } from '../feedback/ccfb.js';
import { TransportCcSender } from '../feedback/transport-cc.js';
import type { Feedback } from '../packet-results.js';
import type { PacketAcks } from '../path/acks.js';
import { Path } from '../path/path.js';
import { ccfbMessageOf } from '../wire/rtcp/ccfb.js';
import { feedbackIn } from '../wire/rtcp/feedback/decode.js';
import type { RtcpPacket } from '../wire/rtcp/types.js';
import { RtpHeader } from '../wire/rtp.js';
import { extendNear } from '../wire/serial.js';
import { readTransportNumber } from '../wire/transport-number.js';
import { ObservedStream } from './observed-stream.js';

const header = new RtpHeader();

export interface SendHistoryOptions {
  /** The id of the header extension in which your stack numbers its packets for transport-cc. */
  transportCcId?: number;
}

/** The sending end of RFC 8888 and of transport-cc: remembers what was sent, and turns feedback into a result for each packet. */
export class SendHistory {
  readonly #path = new Path({ marginMs: 1000, keepMs: 10_000 });
  readonly #streams = new SsrcMap<ObservedStream>();
  readonly #ccfb = new CcfbReader();
  readonly #transportCc: { id: number; sender: TransportCcSender } | undefined;

  constructor({ transportCcId }: SendHistoryOptions = {}) {
    if (transportCcId !== undefined)
      this.#transportCc = {
        id: checkInteger('transportCcId', transportCcId, 1, 0xff),
        sender: new TransportCcSender(),
      };
  }

  /** Sent after the newest packet that is known to have arrived. */
  get bytesInFlight(): number {
    return this.#path.bytesInFlight;
  }

  /**
   * Whether feedback has come before, and a round trip and three usual intervals, or at least 300 ms, have now passed
   * without any.
   */
  isFeedbackOverdue(now: number): boolean {
    return this.#path.isOverdue(now);
  }

  /**
   * Call it for every RTP or SRTP packet sent. If a sequence number is repeated, the first packet stands, and its
   * result has no delay.
   */
  sentRtp(packet: Uint8Array, now: number): void {
    header.at = checkNumber('now', now, 0);
    let stream = this.#streams.forPacket(header.readOwn(packet));
    if (!stream) {
      stream = new ObservedStream(this.#path, header.ssrc);
      this.#streams.set(header.ssrc, stream);
    }
    const { history } = stream;
    this.#path.record(history, stream.observe(header));
    if (!this.#transportCc || header.findHeaderEnd(packet, 0)) return;
    const { id, sender } = this.#transportCc;
    const number = readTransportNumber(packet, header, id);
    if (number !== undefined) sender.sent(number, history.ssrc, extendNear(header.sequence, history.highest));
  }

  removeStream(ssrc: number): void {
    this.#path.streams.delete(ssrc);
    this.#streams.delete(ssrc);
  }

  /** Undefined if the packet says nothing new. Entries for packets that are not in the history are skipped. */
  receivedFeedback(packet: RtcpPacket, now: number): Feedback | undefined {
    const acks = this.#read(packet, checkNumber('now', now, 0));
    if (!acks) return undefined;
    this.#path.reviewNeeds(now);
    const { results, rttMs, bytesAcked, bytesInFlight } = acks;
    return { results, rttMs, bytesAcked, bytesInFlight };
  }

  #read(packet: RtcpPacket, now: number): PacketAcks | undefined {
    if ('streams' in packet) return this.#ccfb.read(ccfbMessageOf(packet), this.#path, now);
    const message = feedbackIn(packet);
    return message?.type === 'transport-cc'
      ? this.#transportCc?.sender.read(message, this.#path, now)
      : undefined;
  }
}
