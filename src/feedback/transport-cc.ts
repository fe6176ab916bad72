import { SequenceRing } from '../collections/sequence-ring.js';
import type { PacketAcks } from '../path/acks.js';
import { noAcks, type Path } from '../path/path.js';
import type { Packet } from '../wire/packet.js';
import {
  DELTA_US,
  MAX_DELTA,
  REFERENCE_TIME_BITS,
  REFERENCE_TIME_MS,
  type TransportCcMessage,
  writeTransportCc,
} from '../wire/rtcp/feedback/transport-cc.js';
import type { OpaquePacket } from '../wire/rtcp/types.js';
import type { RtpHeader } from '../wire/rtp.js';
import { extendNear } from '../wire/serial.js';
import { readTransportNumber } from '../wire/transport-number.js';
import type { FeedbackWriter } from './kind.js';
import type { FeedbackSchedule } from './schedule.js';

// The browsers' feedback: one number across all streams in each packet's header, and the arrival time of each.

const MAX_RECEIVED = 8192;
/** Packets already reported stay this far back, so that one which comes late can be reported after all. */
const LATE_PACKETS = 256;
/** Each needs six bytes at most, so a message stays within 1,100. */
const MAX_ARRIVALS = 180;
/** Numbers that look old are a restart once nothing new has come for this long. */
const RESTART_MS = 500;
const TICKS_PER_MS = 1000 / DELTA_US;
const TICKS_PER_REFERENCE = REFERENCE_TIME_MS * TICKS_PER_MS;

export class TransportCcWriter implements FeedbackWriter {
  readonly schedule: FeedbackSchedule;
  readonly #extensionId: number;
  /** Each packet's arrival in ticks, plus one. It is 0 for a packet that has not come. */
  readonly #ring = new SequenceRing(Float64Array, 1, MAX_RECEIVED);
  /** The first packet of the next report. */
  #begin = Infinity;
  #lastNewAt = -Infinity;
  #mediaSsrc: number | undefined;
  #feedbackCount = 0;

  constructor(schedule: FeedbackSchedule, extensionId: number) {
    this.schedule = schedule;
    this.#extensionId = extensionId;
  }

  receive(packet: Packet): void {
    this.note(packet.view(), packet);
  }

  /** False if the packet has no number. */
  note(bytes: Uint8Array, header: RtpHeader): boolean {
    const number = readTransportNumber(bytes, header, this.#extensionId);
    if (number === undefined) return false;
    const ring = this.#ring;
    const extended = ring.isEmpty ? number : extendNear(number, ring.highest);
    const isCopy = ring.has(extended) && ring.cells[ring.slot(extended)] !== 0;
    if (!ring.isEmpty && (isCopy || extended < ring.highest - LATE_PACKETS)) {
      if (header.at - this.#lastNewAt < RESTART_MS) return true;
      ring.reset();
      this.#begin = Infinity;
    }
    if (!ring.admit(extended, this.#begin - LATE_PACKETS)) return true;
    ring.cells[ring.slot(extended)] = Math.round(header.at * TICKS_PER_MS) + 1;
    this.#begin = Math.max(Math.min(this.#begin, extended), ring.lowest);
    this.#lastNewAt = header.at;
    // Chromium takes only feedback that names a stream of its own, and its probes of padding may not be on one.
    if (header.payloadBytes > 0 || this.#mediaSsrc === undefined) this.#mediaSsrc = header.ssrc;
    this.schedule.arrived(header);
    return true;
  }

  take(ssrc: number): OpaquePacket[] {
    const packets: OpaquePacket[] = [];
    const { highest } = this.#ring;
    // A report that took longer to pay for than it covers would make the next one larger still.
    this.#begin = Math.max(this.#begin, highest - Math.max(0, Math.ceil(this.schedule.maxBytes / 2)));
    while (this.#begin <= highest) packets.push(this.#takeMessage(ssrc));
    return packets;
  }

  #takeMessage(senderSsrc: number): OpaquePacket {
    const ring = this.#ring;
    const baseSequence = this.#begin & 0xffff;
    const deltasUs: (number | null)[] = [];
    let reference: number | undefined;
    let before = 0;
    for (let arrivals = 0; arrivals < MAX_ARRIVALS && this.#begin <= ring.highest; this.#begin++) {
      const ticks = ring.cells[ring.slot(this.#begin)] - 1;
      if (ticks < 0) {
        deltasUs.push(null);
        continue;
      }
      if (reference === undefined) {
        reference = Math.floor(ticks / TICKS_PER_REFERENCE);
        before = reference * TICKS_PER_REFERENCE;
      }
      if (Math.abs(ticks - before) > MAX_DELTA) break;
      deltasUs.push((ticks - before) * DELTA_US);
      before = ticks;
      arrivals++;
    }
    return writeTransportCc({
      senderSsrc,
      mediaSsrc: this.#mediaSsrc ?? 0,
      baseSequence,
      referenceTime: (reference ?? 0) % 2 ** REFERENCE_TIME_BITS,
      feedbackCount: this.#feedbackCount++ & 0xff,
      deltasUs,
    });
  }
}

const MAX_SENT = 32_768;
/** Feedback may go back this far for a packet that came late. */
const REPORTED_PACKETS = 4096;
/** An overtaken message is searched for this many missing packets, for each arrival that it tells of. */
const REVISITS_PER_ARRIVAL = 16;
const SSRC = 0;
/** Extended. */
const SEQUENCE = 1;
/** 0 for a number that no packet has had. */
const IS_USED = 2;

/** The sending end. It knows which packet each number stands for; all else about that packet is in its history. */
export class TransportCcSender {
  readonly #ring = new SequenceRing(Float64Array, 3, MAX_SENT);
  /** The highest number that a message has told of. */
  #reported = -Infinity;
  /** Of the last message that said anything new, with its reference time on our scale. */
  #last: { referenceTime: number; feedbackCount: number; ms: number } | undefined;

  get nextNumber(): number {
    return this.#ring.highest + 1;
  }

  /** `sequence` is extended. */
  sent(number: number, ssrc: number, sequence: number): void {
    const ring = this.#ring;
    const extended = this.#extend(number);
    if (!ring.admit(extended, this.#reported - REPORTED_PACKETS)) return;
    ring.cells[ring.slot(extended) + SSRC] = ssrc;
    ring.cells[ring.slot(extended) + SEQUENCE] = sequence;
    ring.cells[ring.slot(extended) + IS_USED] = 1;
  }

  /** A message does not say how long the receiver held it back, so its round trip includes that. */
  read(message: TransportCcMessage, path: Path, now: number): PacketAcks | undefined {
    const { referenceTime, feedbackCount, arrivals } = message;
    const ring = this.#ring;
    const acks = noAcks();
    const before = this.#last ?? { referenceTime, feedbackCount, ms: now };
    const shift = 32 - REFERENCE_TIME_BITS;
    const referenceMs =
      before.ms + REFERENCE_TIME_MS * (((referenceTime - before.referenceTime) << shift) >> shift);
    const base = this.#extend(message.baseSequence);
    const last = Math.min(base + message.count - 1, ring.highest);
    const tell = (number: number, arrivedAt?: number): void => {
      const slot = ring.slot(number);
      const history =
        ring.has(number) && ring.cells[slot + IS_USED]
          ? path.streams.get(ring.cells[slot + SSRC])?.history
          : undefined;
      if (history && arrivedAt === undefined) path.missed(history, ring.cells[slot + SEQUENCE], now);
      else if (history)
        path.arrived(acks, history, ring.cells[slot + SEQUENCE], undefined, arrivedAt as number, now);
    };

    // GStreamer leaves out what was lost between two messages. Unless a message is missing, a gap can only be that.
    const isNext = feedbackCount === ((before.feedbackCount + 1) & 0xff);
    const unreported = this.#reported + 1;
    let number = Math.max(isNext ? Math.min(base, unreported) : base, ring.lowest);
    // Each number is walked once for what is missing, so that a message costs by its size and not by its claims.
    let revisits = REVISITS_PER_ARRIVAL * arrivals.length;
    const missUpTo = (end: number): void => {
      for (; number < end; number++) {
        if (number < unreported && revisits-- <= 0) number = unreported - 1;
        else tell(number);
      }
    };
    let arrivedAt = referenceMs;
    for (const { place, deltaUs } of arrivals) {
      missUpTo(Math.min(base + place, last + 1));
      arrivedAt += deltaUs / 1000;
      tell(base + place, arrivedAt);
      number = Math.max(number, base + place + 1);
    }
    missUpTo(last + 1);
    this.#reported = Math.max(this.#reported, last);
    if (acks.results.length > 0) this.#last = { referenceTime, feedbackCount, ms: referenceMs };
    return path.conclude(acks, now);
  }

  #extend(number: number): number {
    return this.#ring.isEmpty ? number : extendNear(number, this.#ring.highest);
  }
}
