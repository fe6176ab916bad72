import { SequenceRing } from '../collections/sequence-ring.js';
import type { Ecn } from '../marks.js';
import { fingerprint, type Packet } from '../wire/packet.js';
import { extendNear, MAX_MISORDER, NEARBY } from '../wire/serial.js';
import { Gaps, placeOf, type Span } from './gaps.js';
import type { NackTiming } from './nack-timing.js';
import { ReceivedPacket } from './received-packet.js';
import type { Arrival, RxNumbering } from './rx-numbering.js';

/** A longer gap is an outage, which a keyframe mends sooner. */
const MAX_MISSING = 1000;
const MAX_SPAN = 2000;
/** Without a budget, a packet is asked for this long. Senders keep theirs for one to two seconds. */
const PATIENCE_MS = 1500;
/** Longer than the numbering takes to make up its mind about a restart. */
const UNPLACED_MS = 2000;

/** Packets that were missing, and are waited for no longer. */
export interface Unrecovered {
  firstSequence: number;
  packets: number;
}

/**
 * One incoming stream's gaps, and with a latency budget the packets that wait behind them. Each packet is then passed on
 * once and in order, or else counted and told of.
 */
export class RepairBuffer {
  readonly gaps: Gaps;
  /** What the application is to hear of next, in its order. */
  readonly ready: (ReceivedPacket | Unrecovered)[] = [];
  /** Packets that arrived, were no copies, and were not passed on. */
  discarded = 0;
  heldBytes = 0;
  /** When the newest gap is due to be asked for. */
  newGapAt = Infinity;
  /** The numbers that have lately been asked for, and until when an answer may come (RFC 4588 §5.3). */
  asked: (Span & { until: number }) | undefined;
  /** Its retransmission stream is known. */
  isPaired = false;

  readonly #numbering: RxNumbering;
  /** Only for delivery in order: the fingerprint of each recent packet. */
  readonly #prints: SequenceRing<Int32Array> | undefined;
  readonly #held = new Map<number, ReceivedPacket>();
  /** The first number that was passed on or told of, the next to be, and the one after the highest. */
  #first = Number.NaN;
  #next = Number.NaN;
  #end = Number.NaN;
  #givenUp: Span[] = [];
  /** Copies and strays since the last new packet. They are the first packets of a restart, if it turns out to be one. */
  #unplaced: { packet: ReceivedPacket; isStray: boolean }[] = [];

  constructor(numbering: RxNumbering, timing: NackTiming, latencyMs: number | undefined) {
    this.gaps = new Gaps(timing, latencyMs ?? PATIENCE_MS);
    this.#numbering = numbering;
    if (latencyMs !== undefined) this.#prints = new SequenceRing(Int32Array, 1, MAX_MISORDER);
  }

  /** When `expire` must be called. */
  get expiresAt(): number {
    const unplacedAt = this.#unplaced[0]?.packet.receivedAt ?? Infinity;
    return Math.min(this.gaps.expiresAt, unplacedAt + UNPLACED_MS);
  }

  awaits(sequence: number): boolean {
    return this.gaps.packets > 0 && this.gaps.has(this.#extend(sequence));
  }

  /** Whether a different packet has come under this one's number. */
  hasHadOther(packet: Packet): boolean {
    const extended = this.#extend(packet.sequence);
    const print = this.#prints?.has(extended) ? this.#prints.cells[this.#prints.slot(extended)] : 0;
    return print !== 0 && print !== fingerprint(packet);
  }

  /** Takes the packet that the numbering has just placed. */
  receive(packet: Packet, ecn: Ecn | undefined, arrival: Arrival): void {
    const { extended, isAfterBreak, isStray } = this.#numbering;
    const received = new ReceivedPacket(packet, ecn);
    if (arrival === 'duplicate' && !this.awaits(packet.sequence)) {
      this.gaps.noteCopy(extended, false, packet.at);
      if (this.#prints) this.#setAside(received, isStray);
      else this.ready.push(received);
      return;
    }
    if (Number.isNaN(this.#end) || (isAfterBreak && arrival === 'in-order'))
      this.#restart(extended, packet.at);
    else if (arrival !== 'late' && this.#unplaced.length > 0) this.#dropUnplaced();
    this.#notePrint(packet);
    if (this.#take(received, false, packet.at)) return;
    if (this.#prints) this.#discard(this.#extend(packet.sequence));
    else this.ready.push(received);
  }

  /** Browsers probe with copies that nobody asked for. One that is just ahead makes up for a loss not yet noticed. */
  receiveRtx(original: Packet, ecn: Ecn | undefined): void {
    if (!(this.#extend(original.sequence) < this.#end + NEARBY)) return;
    this.#take(new ReceivedPacket(original, ecn), true, original.at);
  }

  /** Gives up what has been waited for too long. */
  expire(now: number): void {
    while (now >= this.gaps.expiresAt) this.#giveUp(Infinity);
    if (now >= this.expiresAt) this.#dropUnplaced();
  }

  /** Waits for nothing more. */
  flush(): void {
    while (this.gaps.packets > 0) this.#giveUp(Infinity);
    this.#dropUnplaced();
  }

  #extend(sequence: number): number {
    return extendNear(sequence, this.#numbering.highest);
  }

  #notePrint(packet: Packet): void {
    const extended = this.#extend(packet.sequence);
    const prints = this.#prints;
    if (prints?.admit(extended, extended - MAX_MISORDER + 1))
      prints.cells[prints.slot(extended)] = fingerprint(packet);
  }

  /** False if its place has been passed or is taken. */
  #take(packet: ReceivedPacket, isRtx: boolean, now: number): boolean {
    const extended = this.#extend(packet.sequence);
    if (extended >= this.#end) this.#advance(extended, now);
    else if (!this.gaps.fill(extended, isRtx, now)) return false;
    if (this.#prints && extended !== this.#next) {
      this.#held.set(extended, packet);
      this.heldBytes += packet.data.length;
      return true;
    }
    this.ready.push(packet);
    this.#passHeld(extended + 1);
    return true;
  }

  #advance(extended: number, now: number): void {
    const { gaps } = this;
    if (extended - this.#end > MAX_MISSING) {
      this.flush();
      this.#pass({ first: this.#end, end: extended });
    } else if (extended > this.#end) {
      this.newGapAt = gaps.open(this.#end, extended, now);
    }
    this.#end = extended + 1;
    for (let gap = gaps.oldest; gap; gap = gaps.oldest) {
      const end = Math.max(gap.first + gaps.packets - MAX_MISSING, extended - MAX_SPAN);
      if (end <= gap.first) break;
      this.#giveUp(end);
    }
  }

  #giveUp(end: number): void {
    this.#pass(this.gaps.dropOldest(end));
  }

  /** Tells of packets that will not be passed on, and passes on those that waited for them. */
  #pass(span: Span): void {
    this.#tell(span);
    this.#givenUp.push(span);
    while (this.#givenUp[0].end < span.end - MAX_MISORDER) this.#givenUp.shift();
    this.#passHeld(span.end);
  }

  #passHeld(from: number): void {
    for (this.#next = from; this.#held.size > 0 && this.#held.has(this.#next); this.#next++) {
      const packet = this.#held.get(this.#next) as ReceivedPacket;
      this.#held.delete(this.#next);
      this.heldBytes -= packet.data.length;
      this.ready.push(packet);
    }
  }

  #tell({ first, end }: Span): void {
    this.ready.push({ firstSequence: first & 0xffff, packets: end - first });
  }

  /** A packet has come after its turn. Unless a retransmission took its place, the application never gets it. */
  #discard(extended: number): void {
    if (extended < this.#first) {
      const overtaken = { first: extended, end: this.#first };
      this.#tell(overtaken);
      this.#givenUp.unshift(overtaken);
      this.#first = extended;
    }
    if (placeOf(this.#givenUp, extended) >= 0) this.discarded++;
  }

  #setAside(packet: ReceivedPacket, isStray: boolean): void {
    if (this.#unplaced.length >= MAX_SPAN) this.#dropUnplaced();
    this.#unplaced.push({ packet, isStray });
    this.heldBytes += packet.data.length;
  }

  #takeUnplaced(): { packet: ReceivedPacket; isStray: boolean }[] {
    const unplaced = this.#unplaced;
    this.#unplaced = [];
    for (const { packet } of unplaced) this.heldBytes -= packet.data.length;
    return unplaced;
  }

  #dropUnplaced(unplaced = this.#takeUnplaced()): void {
    for (const { packet, isStray } of unplaced) {
      if (!isStray) continue;
      this.discarded++;
      this.#tell({ first: packet.sequence, end: packet.sequence + 1 });
    }
  }

  /** The numbering begins at `extended`, or at the packets set aside that led up to it. */
  #restart(extended: number, now: number): void {
    const { lowest } = this.#numbering;
    const unplaced = this.#takeUnplaced();
    const numberOf = ({ packet }: (typeof unplaced)[number]) => this.#extend(packet.sequence);
    const belongs = (each: (typeof unplaced)[number]) =>
      numberOf(each) >= lowest - NEARBY && numberOf(each) <= extended + NEARBY;
    const early = unplaced.filter(belongs).sort((a, b) => numberOf(a) - numberOf(b));
    this.flush();
    this.#dropUnplaced(unplaced.filter((each) => !belongs(each)));
    this.#first =
      this.#next =
      this.#end =
        Math.min(extended, early.length > 0 ? numberOf(early[0]) : extended);
    this.#givenUp = [];
    this.#prints?.reset();
    for (const { packet } of early) this.#take(packet, false, now);
  }
}
