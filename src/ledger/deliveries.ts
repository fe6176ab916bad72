import { Ecn } from '../marks.js';
import type { Feedback, PacketResult } from '../packet-results.js';
import { SHORT_NTP_PER_MS } from '../wire/ntp.js';
import { OFFSET_OVER_RANGE, OFFSETS_PER_MS } from '../wire/rtcp/ccfb.js';
import {
  REFERENCE_TIME_BITS,
  REFERENCE_TIME_MS,
  type TransportCcFeedback,
} from '../wire/rtcp/feedback/transport-cc.js';
import type { RtpHeader } from '../wire/rtp.js';
import { difference32, extendNear } from '../wire/serial.js';
import type { Ledger } from './ledger.js';
import type { CcfbReading } from './reports/heard-rtcp.js';
import type { News } from './reports/reporter-account.js';
import { Fate, type SentLog } from './sent/sent-log.js';
import type { SentStream } from './sent/sent-stream.js';
import type { TransportLog } from './sent/transport-log.js';

/** A missing packet is lost once this many later ones have arrived (RFC 5348 §5.1). */
const LATER_PACKETS = 3;
const MIN_RTT_MS = 0.1;
/** Feedback is overdue after a round trip and this many of its usual intervals (RFC 8888 §5). */
const MISSED_REPORTS = 3;
const MIN_OVERDUE_MS = 300;
/** What a thin stream's RTCP budget allows. Assuming less would find its second report overdue. */
const ASSUMED_INTERVAL_MS = 250;

const noFeedback = (): Feedback => ({ results: [], rttMs: undefined, bytesAcked: 0, bytesInFlight: 0 });

/** Gives each packet in a ledger its fate, from whichever feedback tells of it first. */
export class Deliveries {
  readonly #ledger: Ledger;
  #missing: { log: SentLog; sequence: number; since: number }[] = [];
  #newestArrived = -1;
  #bytesArrived = 0;
  #rttMs = 0;
  /** How long a missing packet is waited for. It grows when one given as lost turns up (RFC 8985 §6.2). */
  #reorderWindowMs = 0;
  #receiverClock: { ssrc: number; stamp: number; ms: number } | undefined;
  #transportClock: { referenceTime: number; feedbackCount: number; ms: number } | undefined;
  #lastFeedbackAt: number | undefined;
  #feedbackIntervalMs = ASSUMED_INTERVAL_MS;
  #unansweredSince = Infinity;

  constructor(ledger: Ledger) {
    this.#ledger = ledger;
  }

  /** Sent after the newest packet that is known to have arrived. */
  get bytesInFlight(): number {
    return this.#ledger.bytes - this.#bytesArrived;
  }

  /** Whether feedback has come before, and should have come again by now. */
  isOverdue(now: number): boolean {
    return now > this.overdueAt(now);
  }

  /** When it will be, if no feedback comes and a packet leaves at `now`. */
  overdueAt(now: number): number {
    if (this.#lastFeedbackAt === undefined) return Infinity;
    const patienceMs = this.#rttMs + Math.max(MISSED_REPORTS * this.#feedbackIntervalMs, MIN_OVERDUE_MS);
    return Math.min(this.#unansweredSince, now) + patienceMs;
  }

  sent({ at }: RtpHeader): void {
    if (at < this.#unansweredSince) this.#unansweredSince = at;
  }

  /** Undefined if the packet says nothing new. Entries for packets that the ledger does not hold are skipped. */
  fromCcfb(packet: CcfbReading, now: number): Feedback | undefined {
    const feedback = noFeedback();
    const { ssrc: reporter, reportTimestamp: stamp } = packet;
    const clock =
      this.#receiverClock?.ssrc === reporter ? this.#receiverClock : { ssrc: reporter, stamp, ms: now };
    const reportedAt = clock.ms + difference32(stamp, clock.stamp) / SHORT_NTP_PER_MS;

    for (let block = 0; block < packet.streamCount; block++) {
      const entries = packet.stream(block);
      const stream = this.#ledger.streams.get(entries.ssrc);
      if (!stream?.numbers) continue;
      const begin = extendNear(entries.beginSequence, stream.highest);
      for (let i = 0, count = entries.packetCount; i < count; i++) {
        const result = this.#settle(stream, begin + i, entries.received(i), entries.ecn(i), feedback, now);
        const arrivalOffset = entries.arrivalOffset(i);
        if (!result || arrivalOffset >= OFFSET_OVER_RANGE) continue;
        const heldMs = arrivalOffset / OFFSETS_PER_MS;
        this.#time(result, reportedAt - heldMs, now - heldMs, feedback);
      }
      stream.updateCovered(now);
    }
    if (feedback.results.length > 0) {
      clock.stamp = stamp;
      clock.ms = reportedAt;
      this.#receiverClock = clock;
    }
    return this.#finishIfNews(feedback, now);
  }

  /** Likewise. It does not say how long the receiver held it back, so its round trip includes that. */
  fromTransportCc(message: TransportCcFeedback, numbers: TransportLog, now: number): Feedback | undefined {
    const feedback = noFeedback();
    const { referenceTime, feedbackCount, deltasUs } = message;
    const before = this.#transportClock ?? { referenceTime, feedbackCount, ms: now };
    const shift = 32 - REFERENCE_TIME_BITS;
    const referenceMs =
      before.ms + REFERENCE_TIME_MS * (((referenceTime - before.referenceTime) << shift) >> shift);
    const base = numbers.extend(message.baseSequence);
    const last = Math.min(base + deltasUs.length - 1, numbers.highest);
    // GStreamer leaves out what was lost between two messages. Unless a message is missing, a gap can only be that.
    const isNext = feedbackCount === ((before.feedbackCount + 1) & 0xff);
    let arrivedAt = referenceMs;
    for (
      let number = isNext ? Math.min(base, Math.max(numbers.reported + 1, numbers.lowest)) : base;
      number <= last;
      number++
    ) {
      const deltaUs = deltasUs[number - base] ?? null;
      arrivedAt += (deltaUs ?? 0) / 1000;
      const sequence = numbers.sequenceOf(number);
      const stream = sequence < 0 ? undefined : this.#ledger.streams.get(numbers.ssrcOf(number));
      const result = stream && this.#settle(stream, sequence, deltaUs !== null, undefined, feedback, now);
      if (result) this.#time(result, arrivedAt, now, feedback);
    }
    if (feedback.results.length > 0) {
      numbers.reported = Math.max(numbers.reported, last);
      this.#transportClock = { referenceTime, feedbackCount, ms: referenceMs };
      for (const stream of this.#ledger.streams.values()) stream.updateCovered(now);
    }
    return this.#finishIfNews(feedback, now);
  }

  /**
   * For a peer without per-packet feedback. Its reports say how many packets were lost or marked but not which,
   * so those are guessed among the packets that have no fate yet, and there are no delays.
   */
  fromNews(news: News, now: number): Feedback | undefined {
    const { stream, reporter, from, covered, lost, ce, isPrompt, rttMs } = news;
    const open: number[] = [];
    let toldLost = 0;
    for (
      let sequence = Math.max(Math.min(from, stream.settled + 1), stream.lowest);
      sequence <= reporter.position;
      sequence++
    ) {
      const fate = stream.fateOf(sequence);
      if (fate === Fate.InFlight && sequence > stream.settled) open.push(sequence);
      else if (fate === Fate.Lost) toldLost++;
    }
    const count = open.length;
    if (count === 0) return undefined;
    stream.settled = reporter.position;

    // Other feedback may have told of part of what the report covers.
    const share = count < covered ? count / covered : 1;
    const losses = Math.max(0, Math.min(Math.ceil(share * lost), lost - toldLost));
    const marks = Math.ceil(share * ce);
    const isPicked = (fromEnd: number, picks: number) =>
      (isPrompt ? fromEnd : (fromEnd * picks) % count) < picks;
    const feedback = noFeedback();
    feedback.rttMs = rttMs;
    open.forEach((sequence, i) => {
      if (i < count - 1 && isPicked(count - 2 - i, losses))
        feedback.results.push(stream.settle(sequence, 'lost'));
      else this.#arrive(stream, sequence, isPicked(count - 1 - i, marks) ? Ecn.Ce : undefined, feedback);
    });
    this.#ledger.streams.get(stream.ssrc)?.updateCovered(now);
    return this.#finish(feedback, now);
  }

  /** Takes one packet's entry. Gives its result if it is news of an arrival that can be timed. */
  #settle(
    stream: SentStream,
    sequence: number,
    received: boolean,
    ecn: Ecn | undefined,
    feedback: Feedback,
    now: number,
  ): PacketResult | undefined {
    const fate = stream.fateOf(sequence);
    if (fate === Fate.Unsent || fate === Fate.Received) return undefined;
    stream.settled = Math.max(stream.settled, sequence);
    if (!received) {
      if (fate === Fate.InFlight) this.#miss(stream, sequence, now);
      return undefined;
    }
    stream.progress++;
    // A packet that had to be sent again was lost, whatever became of the copy.
    if (stream.wasRepaired(sequence)) {
      if (fate !== Fate.Lost) feedback.results.push(stream.settle(sequence, 'lost'));
      stream.setFate(sequence, Fate.Received);
      return undefined;
    }
    const result = this.#arrive(stream, sequence, ecn, feedback);
    // Nothing tells which of two copies arrived (Karn's rule).
    if (stream.wasResent(sequence)) return undefined;
    if (fate === Fate.Lost) this.#widenReorderWindow();
    return result;
  }

  /** `answeredAt` is when the feedback would have come, had the receiver sent it at once. */
  #time(result: PacketResult, arrivedAt: number, answeredAt: number, feedback: Feedback): void {
    result.delayMs = arrivedAt - result.sentAt;
    if (result.index === this.#newestArrived)
      feedback.rttMs = Math.max(MIN_RTT_MS, answeredAt - result.sentAt);
  }

  #finishIfNews(feedback: Feedback, now: number): Feedback | undefined {
    if (feedback.results.length > 0) return this.#finish(feedback, now);
    // Only an arrival settles losses. Without any, keep no more of them than the logs do.
    this.#missing = this.#missing.filter(({ log, sequence }) => log.fateOf(sequence) === Fate.Missing);
    return undefined;
  }

  #arrive(log: SentLog, sequence: number, ecn: Ecn | undefined, feedback: Feedback): PacketResult {
    const result = log.settle(sequence, log.fateOf(sequence) === Fate.Lost ? 'recovered' : 'received');
    result.ecn = ecn;
    feedback.results.push(result);
    if (result.index > this.#newestArrived) {
      this.#newestArrived = result.index;
      feedback.bytesAcked += log.bytesThrough(sequence) - this.#bytesArrived;
      this.#bytesArrived = log.bytesThrough(sequence);
    }
    return result;
  }

  #miss(log: SentLog, sequence: number, now: number): void {
    // The receiver may have seen the hole before we had the packet to fill it.
    if (log.wasOutOfTurn(sequence) && log.indexOf(sequence) > this.#newestArrived) return;
    log.setFate(sequence, Fate.Missing);
    this.#missing.push({ log, sequence, since: now });
  }

  #widenReorderWindow(): void {
    this.#reorderWindowMs = Math.min(this.#reorderWindowMs + this.#rttMs / 4, this.#rttMs);
  }

  #finish(feedback: Feedback, now: number): Feedback {
    this.#rttMs = feedback.rttMs ?? this.#rttMs;
    if (this.#missing.length > 0) this.#declareLosses(feedback.results, now);
    feedback.results.sort((a, b) => a.index - b.index);
    feedback.bytesInFlight = this.bytesInFlight;

    // Counted from the first packet sent since the last feedback, so that a pause is no interval.
    const intervalMs = now - Math.max(this.#lastFeedbackAt ?? now, Math.min(this.#unansweredSince, now));
    this.#feedbackIntervalMs += (intervalMs - this.#feedbackIntervalMs) / 8;
    this.#lastFeedbackAt = now;
    this.#unansweredSince = Infinity;
    return feedback;
  }

  #declareLosses(results: PacketResult[], now: number): void {
    this.#missing = this.#missing.filter(({ log, sequence, since }) => {
      if (log.fateOf(sequence) !== Fate.Missing) return false;
      const isOvertaken = this.#newestArrived - log.indexOf(sequence) >= LATER_PACKETS;
      if (now - since < (isOvertaken ? this.#reorderWindowMs : this.#rttMs)) return true;
      results.push(log.settle(sequence, 'lost'));
      return false;
    });
  }
}
