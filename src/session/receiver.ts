import { NonceRecorder } from '../ecn/nonce-recorder.js';
import type { FeedbackWriter } from '../feedback/kind.js';
import type { Ecn } from '../marks.js';
import { ReceivedPacket } from '../stream/received-packet.js';
import type { Arrival } from '../stream/rx-numbering.js';
import type { RxStream } from '../stream/rx-stream.js';
import { MAX_ACTIVE, RxStreams } from '../stream/rx-streams.js';
import type { AvpccHeader } from '../wire/avpcc.js';
import type { Packet } from '../wire/packet.js';
import type { RtpHeader } from '../wire/rtp.js';
import { difference16, NEARBY } from '../wire/serial.js';
import { UDP_IP_BYTES } from '../wire/udp.js';
import type { Context } from './context.js';
import { Deadline } from './deadlines.js';
import { Repairer } from './repairer.js';

/** A session's way in: it finds a packet's stream, has it placed and noted for feedback, and passes it on. */
export class Receiver {
  // What every packet touches comes first, to share the processor's cache lines.
  /** The active stream that was found last. Its next packet needs no search, and no check for a collision. */
  latest: RxStream | undefined;
  /** Only with repair or a latency budget. */
  repairer: Repairer | undefined;
  #writer: FeedbackWriter | undefined;
  #clockRates: Record<number, number> = {};
  /** With UDP and IP. */
  bytes = 0;

  readonly streams = new RxStreams();
  readonly #reportsMarks: boolean;
  readonly #context: Context;

  constructor(context: Context) {
    this.#context = context;
    this.#reportsMarks = context.settings.ecn.receive;
    this.agree();
  }

  /** When the peer's latest RTP came. */
  get lastRtpAt(): number {
    let at = -Infinity;
    for (const { lastRtpAt } of this.streams.active.values()) at = Math.max(at, lastRtpAt);
    return at;
  }

  /** Undefined if the packet's stream is one too many. */
  find(packet: Packet): RxStream | undefined {
    const stream = this.streams.active.forPacket(packet) ?? this.#admit(packet);
    if (stream?.state === 'active') this.latest = stream;
    return stream;
  }

  /** With `isWanted` it gives the listener's copy, unless repair has taken the packet, to pass it on in its turn. */
  receive(
    stream: RxStream,
    packet: Packet,
    ecn: Ecn | undefined,
    avpcc: AvpccHeader | undefined,
    isWanted: boolean,
  ): ReceivedPacket | true {
    const { repairer } = this;
    const writer = this.#writer;
    repairer?.prepare(stream, packet);
    const arrival = stream.record(packet, ecn, this.#clockRates);
    writer?.receive?.(packet, avpcc);
    if (stream.state === 'active') this.#note(stream, packet, ecn, arrival);
    else stream.unproven = { packet, ecn, arrival };
    if (writer) this.#context.deadlines.set(Deadline.Feedback, writer.schedule.dueAt);
    if (repairer?.receive(stream, packet, ecn, arrival)) return true;
    return !isWanted || new ReceivedPacket(packet, ecn);
  }

  /** A CNAME vouches for an SSRC as well as a second packet does (RFC 3550 §6.2.1). */
  vouchFor(ssrc: number, now: number): void {
    const stream = this.streams.get(ssrc);
    if (stream?.unproven && this.streams.active.size < MAX_ACTIVE) this.#activate(stream, now);
  }

  /** Its member has left or timed out. The stream is kept for a while, as a BYE can overtake the last packets. */
  depart(ssrc: number): void {
    const stream = this.streams.active.get(ssrc);
    if (!stream) return;
    this.streams.depart(stream);
    this.latest = undefined;
    this.#writer?.remove?.(stream);
    this.repairer?.release(stream);
    this.#forgetSurplus();
  }

  /** After the agreement has changed. */
  agree(): void {
    const { settings, agreement, feedback } = this.#context;
    this.#writer = feedback.writer;
    this.#clockRates = agreement.clockRates;
    for (const stream of this.streams.all()) stream.readClockRate(agreement.clockRates);
    if (agreement.repair || settings.latencyMs !== undefined)
      this.repairer ??= new Repairer(this.#context, this.streams);
    this.repairer?.reviewStreams();
  }

  /** A second packet near the first makes a stream real. RFC 3550 A.1's "in sequence" fails under loss. */
  #admit({ ssrc, sequence, at }: Packet): RxStream | undefined {
    if (this.streams.active.size >= MAX_ACTIVE) return undefined;
    let stream = this.streams.get(ssrc);
    const first = stream?.unproven?.packet;
    const isReal =
      (first && Math.abs(difference16(sequence, first.sequence)) <= NEARBY) ||
      this.#context.members.get(ssrc)?.cname !== undefined;
    if (!stream) {
      const { nonce, nonceBlockType } = this.#context.settings.ecn;
      stream = this.streams.add(ssrc);
      if (nonce && this.#reportsMarks) stream.nonce = new NonceRecorder(ssrc, nonceBlockType);
      this.#forgetSurplus();
    }
    return !isReal || this.#activate(stream, at) ? stream : undefined;
  }

  /** False if the session has no room for another member. */
  #activate(stream: RxStream, now: number): boolean {
    if (!this.#context.members.hear(stream.ssrc, now)) return false;
    const { unproven } = stream;
    this.streams.activate(stream, now);
    if (unproven) this.#note(stream, unproven.packet, unproven.ecn, unproven.arrival);
    return true;
  }

  #note(stream: RxStream, packet: RtpHeader, ecn: Ecn | undefined, arrival: Arrival): void {
    this.bytes += packet.packetBytes + UDP_IP_BYTES;
    this.#writer?.record?.(stream, packet, this.#reportsMarks ? ecn : undefined, arrival);
    const congestion = stream.takeCongestion(packet.at);
    if (congestion) this.#context.events.push('congestion', congestion);
  }

  #forgetSurplus(): void {
    const { surplus } = this.streams;
    if (!surplus) return;
    this.repairer?.release(surplus);
    this.streams.forget(surplus);
  }
}
