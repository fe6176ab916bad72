import type { Acks, PacketAcks } from '../path/acks.js';
import { Status, type StreamHistory } from '../path/history.js';
import type { Path } from '../path/path.js';
import type { RateController } from '../rate/controller.js';
import type { Tfrc } from '../rate/tfrc/tfrc.js';
import { covers, type TransportCcOptions } from '../stream/repair-options.js';
import type { RxStream } from '../stream/rx-stream.js';
import type { TxStream } from '../stream/tx-stream.js';
import type { Packet } from '../wire/packet.js';
import type { IncomingRtcp } from '../wire/rtcp/incoming.js';
import { STOP_ID } from '../wire/rtp-extensions.js';
import { extensionFormOf, type TransportStamp } from '../wire/transport-number.js';
import { AvpccSender } from './avpcc-sender.js';
import { AvpccWriter } from './avpcc-writer.js';
import { CcfbReader, CcfbWriter } from './ccfb.js';
import { EcnCounterWriter } from './ecn-counters.js';
import type { FeedbackWriter } from './kind.js';
import { FeedbackSchedule } from './schedule.js';
import { TransportCcSender, TransportCcWriter } from './transport-cc.js';

/** Of our half of an agreed RTCP bandwidth, what feedback on its own schedule may use. Regular reports have the rest. */
export const FEEDBACK_SHARE = 0.6;

/** What the two ends have agreed on. After a change, `agree` must be called. */
export interface FeedbackTerms {
  readonly kind: 'ccfb' | 'ecn' | 'transport-cc' | 'avpcc' | 'none';
  readonly transportCc: TransportCcOptions & { readonly id: number };
  readonly rtcpBitsPerSecond: { readonly senders: number; readonly receivers: number } | undefined;
}

export interface FeedbackOptions {
  readonly epochMs: number;
  readonly reportsMarks: boolean;
  /** A group has many receivers, and so no one result for a packet. */
  readonly multicast: boolean;
  readonly controller: RateController | undefined;
}

const budgetOf = ({ rtcpBitsPerSecond: bandwidth }: FeedbackTerms): number | undefined =>
  bandwidth && Math.floor((FEEDBACK_SHARE * (bandwidth.senders + bandwidth.receivers)) / 2);

/** Both ends of a session's timely feedback. Its kind can change while the session runs. */
export class SessionFeedback {
  /** Undefined where we send none. */
  writer: FeedbackWriter | undefined;
  /** Only under RTP/AVPCC, which has a header of its own, and drives TFRC by itself. */
  readonly avpcc: AvpccSender | undefined;
  readonly #terms: FeedbackTerms;
  /** As much of the terms as the writer was made for. */
  #writerKey = '';
  /** The id of transport-cc's extension while that is the kind, and the path's first packet since it changed. */
  #stampId: number | undefined;
  #stampedFrom = 0;
  readonly #options: FeedbackOptions;
  /** RFC 8888 is read whatever the kind. The other stays once it is made, so that its numbers never repeat. */
  #ccfb: CcfbReader | undefined;
  #transportCc: TransportCcSender | undefined;

  constructor(terms: FeedbackTerms, options: FeedbackOptions) {
    if (terms.kind === 'avpcc') this.avpcc = new AvpccSender(options.controller as Tfrc);
    this.#options = options;
    this.#terms = terms;
    this.agree([], 0);
  }

  /** Whether transport-cc is or has been the kind. */
  get hasHadTransportCc(): boolean {
    return this.#transportCc !== undefined;
  }

  /** `received` are the streams that the present writer knows. What it has not yet reported of them is lost. */
  agree(received: Iterable<RxStream>, packetsSent: number): void {
    const { kind, transportCc } = this.#terms;
    const stampId = kind === 'transport-cc' ? transportCc.id : undefined;
    if (stampId !== this.#stampId) this.#stampedFrom = packetsSent;
    this.#stampId = stampId;
    if (stampId !== undefined) this.#transportCc ??= new TransportCcSender();
    const writerKey = [kind, stampId, budgetOf(this.#terms)].join();
    if (writerKey === this.#writerKey) return;
    for (const stream of received) this.writer?.remove?.(stream);
    this.#writerKey = writerKey;
    this.writer = this.#newWriter();
  }

  /** Whether a copy would get the header that the first had. Under SRTP, two headers with one index give the key away. */
  canRepeat(history: StreamHistory, sequence: number): boolean {
    if (!this.#transportCc) return true;
    return history.statusOf(sequence) !== Status.Unsent && history.indexOf(sequence) >= this.#stampedFrom;
  }

  /** The transport-wide number for a packet that leaves. A copy has that of the first. */
  stamp(stream: TxStream, packet: Packet, sequence: number): TransportStamp | undefined {
    const id = this.#stampId;
    if (id === undefined) return undefined;
    if (stream.history.statusOf(sequence) !== Status.Unsent) return stream.history.stampOf(sequence, id);
    if (!covers(this.#terms.transportCc, packet.payloadType)) return undefined;
    const form = extensionFormOf(packet);
    if (!form) return undefined;
    stream.hasTwoByteExtensions ||= form === 'two-byte' || id >= STOP_ID;
    const sender = this.#transportCc as TransportCcSender;
    const number = sender.nextNumber;
    sender.sent(number, stream.ssrc, sequence);
    return { id, number, isTwoByte: stream.hasTwoByteExtensions };
  }

  /** Turns all that a datagram says of our packets into `Acks`, and brings the path up to date. */
  read({ packets, messages }: IncomingRtcp, path: Path, now: number): Acks {
    const perPacket: PacketAcks[] = [];
    for (const message of messages) {
      let acks: PacketAcks | undefined;
      if (message.type === 'ccfb' && !this.#options.multicast) {
        this.#ccfb ??= new CcfbReader();
        acks = this.#ccfb.read(message, path, now);
      } else if (message.type === 'transport-cc') {
        acks = this.#transportCc?.read(message, path, now);
      }
      if (acks) perPacket.push(acks);
    }
    return path.read(packets, perPacket, now);
  }

  #newWriter(): FeedbackWriter | undefined {
    const { kind, transportCc } = this.#terms;
    const bitsPerSecond = budgetOf(this.#terms);
    if (kind === 'ecn') return this.#options.reportsMarks ? new EcnCounterWriter() : undefined;
    if (kind === 'none' || bitsPerSecond === 0) return undefined;
    const schedule = new FeedbackSchedule(bitsPerSecond);
    if (kind === 'ccfb') return new CcfbWriter(schedule, this.#options.epochMs);
    if (kind === 'transport-cc') return new TransportCcWriter(schedule, transportCc.id);
    return new AvpccWriter(schedule, (this.#options.controller as Tfrc).smallPackets);
  }
}
