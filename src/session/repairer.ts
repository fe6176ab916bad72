import { Credit } from '../feedback/schedule.js';
import type { Ecn } from '../marks.js';
import type { Span } from '../stream/gaps.js';
import { NackTiming } from '../stream/nack-timing.js';
import { ReceivedPacket } from '../stream/received-packet.js';
import { RepairBuffer } from '../stream/repair-buffer.js';
import { covers } from '../stream/repair-options.js';
import type { Arrival } from '../stream/rx-numbering.js';
import type { RxStream } from '../stream/rx-stream.js';
import type { RxStreams } from '../stream/rx-streams.js';
import type { Packet } from '../wire/packet.js';
import { writeNack } from '../wire/rtcp/feedback/nack.js';
import type { RtcpPacket } from '../wire/rtcp/types.js';
import { ORIGINAL_SEQUENCE_BYTES, originalSequenceOf, unwrapRtx } from '../wire/rtx.js';
import { extendNear } from '../wire/serial.js';
import { UDP_IP_BYTES } from '../wire/udp.js';
import type { Context } from './context.js';
import { Deadline } from './deadlines.js';

const MAX_HELD_BYTES = 16 << 20;
/** Requests that fall due within this share a datagram. */
const MIN_NACK_GAP_MS = 5;
/** Each may need four bytes. */
const MAX_PER_NACK = 250;
/** An answer is taken to be on its way for this long, and for two retries at least. */
const OUTSTANDING_MS = 1000;

function keyOf(pairs: Record<number, number> | undefined, value: number): number | undefined {
  for (const key in pairs) if (pairs[Number(key)] === value) return Number(key);
  return undefined;
}

/** Whether two streams' spans have the sixteen bits of some number in common. */
function overlap(a: Span, b: Span): boolean {
  const first = extendNear(b.first, a.first);
  return first < a.end && a.first < first + b.end - b.first;
}

/** Repair across a session's incoming streams: whose RTX a packet is, when to ask, and what all of that may cost. */
export class Repairer {
  readonly #context: Context;
  readonly #streams: RxStreams;
  readonly #timing: NackTiming;
  readonly #credit = new Credit();
  #heldBytes = 0;
  #askedAt = -Infinity;

  constructor(context: Context, streams: RxStreams) {
    this.#context = context;
    this.#streams = streams;
    this.#timing = new NackTiming(context.path);
  }

  /** Before the stream has the packet. */
  prepare(stream: RxStream, { payloadType }: Packet): void {
    if (!stream.repair && this.#needsBuffer(payloadType))
      stream.repair = new RepairBuffer(stream.numbering, this.#timing, this.#context.settings.latencyMs);
  }

  /** False for a packet that it leaves to the caller. */
  receive(stream: RxStream, packet: Packet, ecn: Ecn | undefined, arrival: Arrival): boolean {
    const mediaType = keyOf(this.#context.agreement.repair?.rtxPayloadTypes, packet.payloadType);
    const wasInDebt = this.#credit.bytes <= 0;
    this.#credit.earn(packet.packetBytes);
    if (wasInDebt && this.#credit.bytes > 0) this.#wakeBy(packet.at);
    if (mediaType === undefined) {
      this.#work(stream, (buffer) => buffer.receive(packet, ecn, arrival));
      return stream.repair !== undefined;
    }
    // Browsers probe with padding alone.
    const media = packet.payloadBytes < ORIGINAL_SEQUENCE_BYTES ? undefined : this.#mediaOf(stream, packet);
    if (media)
      this.#work(media, (buffer) => buffer.receiveRtx(unwrapRtx(packet, mediaType, media.ssrc), ecn));
    return true;
  }

  /** Gives up what is too late, and asks for what is due. `send` gives the size of the datagram that it has sent. */
  advance(ssrc: number, now: number, send: (nack: RtcpPacket) => number): void {
    const streams = this.#streams.all().filter(({ repair }) => repair);
    let deadline = Infinity;
    for (const stream of streams) {
      const buffer = stream.repair as RepairBuffer;
      this.#work(stream, () => buffer.expire(now));
      const mayAsk = this.#context.agreement.repair !== undefined && stream.state !== 'departed';
      const lost = mayAsk && this.#credit.bytes > 0 ? this.#takeDue(stream, buffer, streams, now) : [];
      while (lost.length > 0) {
        this.#askedAt = now;
        this.#credit.spend(
          send(writeNack({ senderSsrc: ssrc, mediaSsrc: stream.ssrc }, lost.splice(0, MAX_PER_NACK))) +
            UDP_IP_BYTES,
        );
      }
      // What must wait for credit is asked for with the next packet, which earns some.
      const askAt = mayAsk && this.#credit.bytes > 0 ? buffer.gaps.askAt : Infinity;
      deadline = Math.min(deadline, buffer.expiresAt, askAt > now ? askAt : now + MIN_NACK_GAP_MS);
    }
    this.#context.deadlines.set(Deadline.Repair, Math.max(deadline, this.#askedAt + MIN_NACK_GAP_MS));
  }

  /** Nothing more is waited for from a stream that has left (RFC 4588 §5.3). */
  release(stream: RxStream): void {
    this.#work(stream, (buffer) => buffer.flush());
    const media = stream.mediaSsrc === undefined ? undefined : this.#streams.get(stream.mediaSsrc)?.repair;
    if (media) media.isPaired = false;
    stream.mediaSsrc = undefined;
  }

  /** Hands over the packets that wait for a missing one. */
  flush(): void {
    for (const stream of this.#streams.all()) this.#work(stream, (buffer) => buffer.flush());
  }

  /** After the agreement has changed. */
  reviewStreams(): void {
    for (const stream of this.#streams.all()) {
      if (this.#needsBuffer(stream.payloadType)) continue;
      this.release(stream);
      stream.repair = undefined;
    }
    if (this.#streams.active.size > 0) this.#wakeBy(0);
  }

  /** Where only some types are repaired, a packet of the others would be waited for in vain. */
  #needsBuffer(payloadType: number): boolean {
    const { repair } = this.#context.agreement;
    if (!repair) return this.#context.settings.latencyMs !== undefined;
    return covers(repair, payloadType) && keyOf(repair.rtxPayloadTypes, payloadType) === undefined;
  }

  /** Lets a stream's buffer take a step, and passes on what comes of it. */
  #work({ ssrc, repair: buffer }: RxStream, step: (buffer: RepairBuffer) => void): void {
    if (!buffer) return;
    const { events, agreement } = this.#context;
    const { heldBytes, newGapAt } = buffer;
    step(buffer);
    for (const each of buffer.ready.splice(0)) {
      if (each instanceof ReceivedPacket) events.push('rtp', each);
      else events.push('unrecovered', { ssrc, ...each });
    }
    this.#heldBytes += buffer.heldBytes - heldBytes;
    if (buffer.heldBytes > heldBytes && this.#heldBytes > MAX_HELD_BYTES) this.flush();
    this.#wakeBy(
      Math.min(
        buffer.expiresAt,
        agreement.repair && buffer.newGapAt !== newGapAt ? buffer.newGapAt : Infinity,
      ),
    );
  }

  #wakeBy(at: number): void {
    const { deadlines } = this.#context;
    deadlines.set(
      Deadline.Repair,
      Math.min(deadlines.at(Deadline.Repair), Math.max(at, this.#askedAt + MIN_NACK_GAP_MS)),
    );
  }

  /** Until their RTX is known, no two streams ask for the same number: the answer could be either's (RFC 4588 §5.3). */
  #takeDue(stream: RxStream, buffer: RepairBuffer, streams: readonly RxStream[], now: number): number[] {
    const due = buffer.gaps.dueSpan(now);
    if (!due) return [];
    const isRival = (other: RxStream): boolean => {
      const asked = other !== stream && this.#awaitsPairing(other) ? other.repair?.asked : undefined;
      return asked !== undefined && now < asked.until && overlap(due, asked);
    };
    if (this.#awaitsPairing(stream) && streams.some(isRival)) return [];
    const before =
      buffer.asked && now < buffer.asked.until && due.end - buffer.asked.first < 0x4000 ? buffer.asked : due;
    const until = now + Math.max(OUTSTANDING_MS, 2 * this.#timing.retryMs);
    buffer.asked = { first: Math.min(due.first, before.first), end: Math.max(due.end, before.end), until };
    return buffer.gaps.takeDue(now);
  }

  #awaitsPairing({ ssrc, payloadType, repair: buffer }: RxStream): boolean {
    const { rtxPayloadTypes, rtxSsrcs } = this.#context.agreement.repair ?? {};
    return (
      !buffer?.isPaired && rtxPayloadTypes?.[payloadType] !== undefined && rtxSsrcs?.[ssrc] === undefined
    );
  }

  /** By signalling, or else by the one stream that has asked for the packet. */
  #mediaOf(rtx: RxStream, packet: Packet): RxStream | undefined {
    const known = keyOf(this.#context.agreement.repair?.rtxSsrcs, rtx.ssrc) ?? rtx.mediaSsrc;
    if (known !== undefined) return this.#streams.get(known);
    const sequence = originalSequenceOf(packet);
    const number = { first: sequence, end: sequence + 1 };
    const askers = this.#streams
      .all()
      .filter(
        ({ repair }) => repair?.asked && packet.at < repair.asked.until && overlap(repair.asked, number),
      );
    const unpaired = askers.filter((stream) => this.#awaitsPairing(stream));
    const [media, another] = unpaired.length > 0 ? unpaired : askers;
    if (!media?.repair || another) return undefined;
    rtx.mediaSsrc = media.ssrc;
    media.repair.isPaired = true;
    return media;
  }
}
