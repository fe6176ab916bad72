import { Fifo } from '../collections/fifo.js';
import { SsrcMap } from '../collections/ssrc-map.js';
import { codedError } from '../errors.js';
import { Ecn } from '../marks.js';
import type { Feedback, PacketResult } from '../packet-results.js';
import type { HeardPacket } from '../wire/rtcp/incoming.js';
import { type Acks, type PacketAcks, readAcks } from './acks.js';
import { type Departure, Flag, type Retention, Status, StreamHistory } from './history.js';
import type { ReportAck } from './remote-receiver.js';
import { RoundTripMeter } from './round-trip.js';
import { SentStream } from './sent-stream.js';

const MAX_STREAMS = 1024;
/** A missing packet is lost once this many later ones have arrived (RFC 5348 §5.1). */
const LATER_PACKETS = 3;
const MAX_MISSING = 32_768;
/** Missing packets wait in the order of their going missing. One message looks past this many that must wait on. */
const MAX_PASSED_OVER = 16;
const MIN_RTT_MS = 0.1;

/** Per-packet feedback is overdue after a round trip and this many of its usual intervals (RFC 8888 §5). */
const MISSED_MESSAGES = 3;
const MIN_OVERDUE_MS = 300;
/** What a thin stream's RTCP budget allows. Assuming less would find its second message overdue. */
const ASSUMED_INTERVAL_MS = 250;
/** A peer may report only once it gets media. These are RFC 3550's longest waits, rounded up. */
const FIRST_REPORT_DUE_MS = 4000;
const NEXT_REPORT_DUE_MS = 7000;
/** With no packet for this long we are not sending, and the peer may have stopped reporting too. */
export const PAUSE_MS = 5000;

/** With no per-packet feedback for this long, results come from what ordinary reports can tell. */
export const PER_PACKET_LIVE_MS = 2000;
/** Reports in a row without it, after which the peer is taken not to send any. */
const REPORTS_TO_GIVE_UP = 2;

export interface PathOptions extends Retention {
  /** For each stream. Default 256. */
  maxReceivers?: number;
  /** The longest gap between the peer's reports. Without it, only per-packet feedback can be overdue. */
  reportGapMs?: number;
}

interface Missing {
  readonly history: StreamHistory;
  readonly sequence: number;
  readonly since: number;
}

export const noAcks = (marksFrom?: number): PacketAcks => ({
  results: [],
  rttMs: undefined,
  bytesAcked: 0,
  bytesInFlight: 0,
  marksFrom,
});

function isInOrder(results: readonly PacketResult[]): boolean {
  for (let i = 1; i < results.length; i++) if (results[i].index < results[i - 1].index) return false;
  return true;
}

/** What the streams to one peer share: what has left, what became of it, and how long an answer takes. */
export class Path {
  /** Over all streams. The first is the index of the next packet. */
  packets = 0;
  bytes = 0;
  lastSentAt = -Infinity;
  /** When the first packet left that no per-packet feedback has followed. */
  #unansweredSince = Infinity;
  #reportDueAt = 0;
  /** How long per-packet feedback may take. Infinity with a peer that is not known to send it. */
  #patienceMs = Infinity;

  /** The latest sample, from any kind of report. 0 until there is one. */
  rttMs = 0;
  readonly streams = new SsrcMap<SentStream>();
  readonly roundTrips = new RoundTripMeter();
  readonly #options: PathOptions;

  #newestArrived = -1;
  #bytesArrived = 0;
  #missing: Fifo<Missing> | undefined;
  #passedOver: Missing[] = [];
  /** How long a missing packet is waited for. It grows when one given as lost turns up (RFC 8985 §6.2). */
  #reorderWindowMs = 0;
  #lastMessageAt = -Infinity;
  #messageIntervalMs = ASSUMED_INTERVAL_MS;
  #reportsWithoutMessages = 0;

  constructor(options: PathOptions) {
    this.#options = options;
  }

  /** Sent after the newest packet that is known to have arrived. */
  get bytesInFlight(): number {
    return this.bytes - this.#bytesArrived;
  }

  /** True until the peer has shown that it sends no per-packet feedback. */
  get mayGetPerPacket(): boolean {
    return this.#reportsWithoutMessages < REPORTS_TO_GIVE_UP;
  }

  /** Whether we have kept sending, and feedback or a report should have come by now. */
  isOverdue(now: number): boolean {
    return (
      now > this.#unansweredSince + this.#patienceMs ||
      (now > this.#reportDueAt && now - this.lastSentAt <= PAUSE_MS)
    );
  }

  /** Begins a history, in place of any that the SSRC had. */
  open(ssrc: number, isObserved = false): SentStream {
    if (this.streams.size >= MAX_STREAMS && !this.streams.has(ssrc))
      throw codedError(
        'ERR_TOO_MANY_STREAMS',
        `${MAX_STREAMS} streams are the most that it keeps; remove one`,
      );
    const history = new StreamHistory(ssrc, this.#options, isObserved);
    const stream = new SentStream(history, this.#options.maxReceivers ?? 256);
    this.streams.set(ssrc, stream);
    return stream;
  }

  forgetReceiver(ssrc: number): void {
    for (const stream of this.streams.values()) stream.forget(ssrc);
  }

  forgetLeavers(packets: readonly HeardPacket[]): void {
    for (const packet of packets)
      if (packet.type === 'bye') for (const ssrc of packet.ssrcs) this.forgetReceiver(ssrc);
  }

  /** In place of `record`, for a packet that its history is only told of. */
  depart({ bytes, at }: Departure): void {
    if (at - this.lastSentAt > PAUSE_MS)
      this.#expectReport(this.#reportDueAt ? NEXT_REPORT_DUE_MS : FIRST_REPORT_DUE_MS, at);
    if (at < this.#unansweredSince) this.#unansweredSince = at;
    this.lastSentAt = at;
    this.packets++;
    this.bytes += bytes;
  }

  record(history: StreamHistory, departure: Departure): void {
    this.depart(departure);
    history.record(departure, this.packets - 1, this.bytes);
  }

  // A message of per-packet feedback is read into `noAcks()`, by `arrived` and `missed`, and ends with `conclude`.

  /** `arrivedAt` is on the receiver's clock, or NaN. `answeredAt` is when the message would have come if sent at once. */
  arrived(
    acks: Feedback,
    history: StreamHistory,
    sequence: number,
    ecn: Ecn | undefined,
    arrivedAt: number,
    answeredAt: number,
  ): void {
    const status = history.statusOf(sequence);
    if (status === Status.Unsent || status === Status.Received) return;
    history.settled = Math.max(history.settled, sequence);
    history.progress++;
    // A packet that had to be sent again was lost, whatever became of the copy.
    if (history.has(sequence, Flag.Repaired)) {
      if (status !== Status.Lost) acks.results.push(history.settle(sequence, 'lost'));
      history.setStatus(sequence, Status.Received);
      return;
    }
    const result = this.#settleArrival(
      acks,
      history,
      sequence,
      status === Status.Lost ? 'recovered' : 'received',
      ecn,
    );
    // Nothing tells which of two copies arrived (Karn's rule).
    if (history.has(sequence, Flag.Resent)) return;
    if (status === Status.Lost)
      this.#reorderWindowMs = Math.min(this.#reorderWindowMs + this.rttMs / 4, this.rttMs);
    if (Number.isNaN(arrivedAt)) return;
    result.delayMs = arrivedAt - result.sentAt;
    if (result.index === this.#newestArrived) acks.rttMs = Math.max(MIN_RTT_MS, answeredAt - result.sentAt);
  }

  missed(history: StreamHistory, sequence: number, now: number): void {
    if (history.statusOf(sequence) !== Status.InFlight) return;
    history.settled = Math.max(history.settled, sequence);
    // The receiver may have seen the hole before we had the packet to fill it.
    if (history.has(sequence, Flag.OutOfTurn) && history.indexOf(sequence) > this.#newestArrived) return;
    history.setStatus(sequence, Status.Missing);
    this.#missing ??= new Fifo();
    this.#missing.push({ history, sequence, since: now });
    if (this.#missing.length > MAX_MISSING) this.#missing.shift();
  }

  /** Undefined if the message said nothing new. Only an arrival settles losses. */
  conclude(acks: PacketAcks, now: number): PacketAcks | undefined {
    if (acks.results.length === 0) return undefined;
    this.rttMs = acks.rttMs ?? this.rttMs;
    this.#finish(acks, now);
    // Counted from the first packet sent since the last message, so that a pause is no interval.
    const since =
      this.#lastMessageAt === -Infinity
        ? now
        : Math.max(this.#lastMessageAt, Math.min(this.#unansweredSince, now));
    this.#messageIntervalMs += (now - since - this.#messageIntervalMs) / 8;
    this.#patienceMs = this.rttMs + Math.max(MISSED_MESSAGES * this.#messageIntervalMs, MIN_OVERDUE_MS);
    this.#lastMessageAt = now;
    this.#unansweredSince = Infinity;
    this.#reportsWithoutMessages = 0;
    return acks;
  }

  /** Reads a datagram's reports, and joins them with what its per-packet feedback has given. */
  read(packets: readonly HeardPacket[], perPacket: readonly PacketAcks[], now: number): Acks {
    const acks = readAcks(packets, perPacket, this.streams, this.roundTrips, now);
    const { reports, silent } = acks;
    const isLive = now - this.#lastMessageAt < PER_PACKET_LIVE_MS;
    for (const { rttMs, hasProgress, receiver, history } of reports) {
      this.rttMs = rttMs ?? this.rttMs;
      if (isLive || !hasProgress || receiver.position <= history.settled) continue;
      // A peer that never sent per-packet feedback gets no grace.
      this.#reportsWithoutMessages += this.#lastMessageAt === -Infinity ? REPORTS_TO_GIVE_UP : 1;
      this.#patienceMs = Infinity;
    }
    if (reports.length + perPacket.length + silent.length > 0) this.#expectReport(NEXT_REPORT_DUE_MS, now);
    return acks;
  }

  /**
   * For a peer without per-packet feedback. Its reports say how many packets were lost or marked but not which, so
   * those are guessed among the packets that have no status yet, and there are no delays. Reports on many streams are
   * one piece of feedback, and not a burst of them.
   */
  estimate(reports: readonly ReportAck[], now: number): Feedback | undefined {
    const feedback = noAcks();
    for (const report of reports) {
      if (now - this.#lastMessageAt >= PER_PACKET_LIVE_MS) this.#estimate(report, feedback);
      if (report.hasProgress) report.receiver.lostAtReport = report.history.lost;
    }
    if (feedback.results.length === 0) return undefined;
    this.#finish(feedback, now);
    return feedback;
  }

  /** After feedback or reports, so that the histories can let go of what no report will tell of again. */
  reviewNeeds(now: number): void {
    if (this.#options.marginMs >= this.#options.keepMs) return;
    for (const stream of this.streams.values()) stream.reviewNeed(now);
  }

  #estimate({ history, receiver, covered, lost, ce, isPrompt, rttMs }: ReportAck, feedback: Feedback): void {
    const { settled } = history;
    if (receiver.position <= settled) return;
    const open: number[] = [];
    for (let sequence = Math.max(settled + 1, history.lowest); sequence <= receiver.position; sequence++)
      if (history.statusOf(sequence) === Status.InFlight) open.push(sequence);
    history.settled = receiver.position;
    const count = open.length;
    if (count > 0) feedback.rttMs = rttMs ?? feedback.rttMs;
    // Other feedback may have told of part of what the report covers.
    const share = count < covered ? count / covered : 1;
    const toldLost = history.lost - receiver.lostAtReport;
    const losses = Math.max(0, Math.min(Math.ceil(share * lost), lost - toldLost));
    const marks = Math.ceil(share * ce);
    const isPicked = (fromEnd: number, picks: number) =>
      (isPrompt ? fromEnd : (fromEnd * picks) % count) < picks;
    open.forEach((sequence, i) => {
      if (i < count - 1 && isPicked(count - 2 - i, losses))
        feedback.results.push(history.settle(sequence, 'lost'));
      else
        this.#settleArrival(
          feedback,
          history,
          sequence,
          'received',
          isPicked(count - 1 - i, marks) ? Ecn.Ce : undefined,
        );
    });
  }

  #settleArrival(
    feedback: Feedback,
    history: StreamHistory,
    sequence: number,
    status: PacketResult['status'],
    ecn: Ecn | undefined,
  ): PacketResult {
    const result = history.settle(sequence, status, ecn);
    feedback.results.push(result);
    if (result.index > this.#newestArrived) {
      const bytesArrived = history.bytesThrough(sequence);
      feedback.bytesAcked += bytesArrived - this.#bytesArrived;
      this.#newestArrived = result.index;
      this.#bytesArrived = bytesArrived;
    }
    return result;
  }

  #finish(feedback: Feedback, now: number): void {
    if (this.#missing) this.#declareLosses(this.#missing, feedback.results, now);
    if (!isInOrder(feedback.results)) feedback.results.sort((a, b) => a.index - b.index);
    feedback.bytesInFlight = this.bytesInFlight;
  }

  #declareLosses(missing: Fifo<Missing>, results: PacketResult[], now: number): void {
    const mustWait = ({ history, sequence, since }: Missing): boolean => {
      if (history.statusOf(sequence) !== Status.Missing) return false;
      const isOvertaken = this.#newestArrived - history.indexOf(sequence) >= LATER_PACKETS;
      if (now - since < (isOvertaken ? this.#reorderWindowMs : this.rttMs)) return true;
      results.push(history.settle(sequence, 'lost'));
      return false;
    };
    const waiting = this.#passedOver.filter(mustWait);
    while (waiting.length < MAX_PASSED_OVER && missing.length > 0) {
      const next = missing.shift() as Missing;
      if (mustWait(next)) waiting.push(next);
    }
    this.#passedOver = waiting;
    if (waiting.length === 0) this.#missing = undefined;
  }

  #expectReport(withinMs: number, now: number): void {
    this.#reportDueAt = now + Math.max(withinMs, this.#options.reportGapMs ?? Infinity);
  }
}
