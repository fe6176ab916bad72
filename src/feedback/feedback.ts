import type { Acks, PacketAcks } from '../path/acks.js';
import { Status } from '../path/history.js';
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
import { AvpccReader } from './avpcc-reader.js';
import { AvpccWriter } from './avpcc-writer.js';
import { CcfbReader, CcfbWriter } from './ccfb.js';
import { EcnCounterWriter } from './ecn-counters.js';
import type { FeedbackWriter } from './kind.js';
import { FeedbackSchedule } from './schedule.js';
import { TransportCcReader, TransportCcWriter } from './transport-cc.js';

/** Of our half of an agreed RTCP bandwidth, what feedback on its own schedule may use. Regular reports have the rest. */
export const FEEDBACK_SHARE = 0.6;

/** What the two ends have agreed on. */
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
  readonly avpcc: AvpccReader | undefined;
  /** Only while transport-cc is the kind. */
  #numbered: FeedbackTerms['transportCc'] | undefined;
  #terms: FeedbackTerms;
  readonly #options: FeedbackOptions;
  /** RFC 8888 is read whatever the kind. The other stays once it is made, so that its numbers never repeat. */
  #ccfb: CcfbReader | undefined;
  #transportCc: TransportCcReader | undefined;

  constructor(terms: FeedbackTerms, options: FeedbackOptions) {
    if (terms.kind === 'avpcc') this.avpcc = new AvpccReader(options.controller as Tfrc);
    this.#options = options;
    this.#terms = terms;
    this.#begin();
  }

  get kind(): FeedbackTerms['kind'] {
    return this.#terms.kind;
  }

  /** Whether transport-cc is or has been the kind. */
  get hasHadTransportCc(): boolean {
    return this.#transportCc !== undefined;
  }

  /** `received` are the streams that the present writer knows. What it has not yet reported of them is lost. */
  agree(terms: FeedbackTerms, received: Iterable<RxStream>): void {
    const before = this.#terms;
    this.#terms = terms;
    if (this.#numbered) this.#numbered = terms.transportCc;
    if (
      terms.kind === before.kind &&
      terms.transportCc.id === before.transportCc.id &&
      budgetOf(terms) === budgetOf(before)
    )
      return;
    for (const stream of received) this.writer?.remove?.(stream);
    this.#begin();
  }

  /** The transport-wide number for a packet that leaves. A copy has that of the first, and so the same header. */
  stamp(stream: TxStream, packet: Packet, sequence: number): TransportStamp | undefined {
    const numbered = this.#numbered;
    if (!numbered || !covers(numbered, packet.payloadType)) return undefined;
    const { id } = numbered;
    if (stream.history.statusOf(sequence) !== Status.Unsent) return stream.history.stampOf(sequence, id);
    const form = extensionFormOf(packet);
    if (!form) return undefined;
    stream.hasTwoByteExtensions ||= form === 'two-byte' || id >= STOP_ID;
    const reader = this.#transportCc as TransportCcReader;
    const number = reader.nextNumber;
    reader.sent(number, stream.ssrc, sequence);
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

  #begin(): void {
    const { kind, transportCc } = this.#terms;
    this.#numbered = kind === 'transport-cc' ? transportCc : undefined;
    if (this.#numbered) this.#transportCc ??= new TransportCcReader();
    this.writer = this.#newWriter();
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
