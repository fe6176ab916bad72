import type { Ledger, Reading } from '../ledger/ledger.js';
import type { News, ReporterAccount } from '../ledger/reports/reporter-account.js';
import type { SentLog } from '../ledger/sent/sent-log.js';
import { Ecn } from '../marks.js';
import type { PacketResult } from '../packet-results.js';
import type { NonceBlock } from '../wire/nonce-block.js';
import { extendUpTo } from '../wire/serial.js';
import { Marker, type MarkerOptions } from './marker.js';
import { NonceChecker } from './nonce-checker.js';
import { emptyObservation, marked, type Observation, observe } from './observation.js';
import { ENOUGH_PACKETS } from './path-judge.js';
import { ReceiverView } from './receiver-view.js';
import { SilenceWatch } from './silence-watch.js';
import type { EcnFailure } from './status.js';

const STABLE_AFTER_REPORTS = 3;
const MAX_MISCOUNTS = 5;
/** While RFC 8888 feedback is this recent, the counters would only say the same again. */
const PER_PACKET_LIVE_MS = 2000;
/** Behind a unicast address, a CNAME that is this far behind another in showing progress has left, or only sends. */
const DEAF_AFTER_MS = 10_000;
/** Stands for a unicast peer until its CNAME is known. */
const UNNAMED = '';

const isEct = (mark: Ecn | undefined): boolean => mark === Ecn.Ect0 || mark === Ecn.Ect1;

export interface EcnSenderOptions extends MarkerOptions {
  multicast: boolean;
  expectsCcfb: boolean;
  reportIntervalMs: number;
  /** The CNAMEs of the members that send reports. */
  participants(): readonly string[];
  cnameOf(ssrc: number): string | undefined;
  /** Whether an answer may lately have come that we dropped, or have not read yet. */
  mayHaveMissed?(now: number): boolean;
}

/** Starts ECN, watches each receiver's path, falls back and retries (RFC 6679 §7.2, §7.4). */
export class EcnSender {
  readonly marker: Marker;
  /** How many reports have shown new packets arriving. */
  progress = 0;

  readonly #ledger: Ledger;
  readonly #options: EcnSenderOptions;
  readonly #receivers = new Map<string, ReceiverView>();
  readonly #nonces = new WeakMap<ReporterAccount, NonceChecker>();
  readonly #silence: SilenceWatch;
  #reportsSinceStart = 0;
  #reportsSinceMembersChanged = 0;
  #culprit: string | undefined;

  constructor(ledger: Ledger, options: EcnSenderOptions) {
    this.#ledger = ledger;
    this.#options = options;
    this.marker = new Marker(options);
    this.#silence = new SilenceWatch(options.reportIntervalMs);
  }

  /** The mark for a packet that is about to be entered in its log. */
  mark(log: SentLog, sequence: number, isAdaptive: boolean, isFeedbackOverdue: boolean, now: number): Ecn {
    const { marker } = this;
    // RFC 6679 §7.2.1: feedback cannot tell two copies apart, so they must not differ.
    const earlier = log.markOf(sequence);
    if (earlier !== undefined) return marker.isTrying ? earlier : Ecn.NotEct;
    const isSilent = this.#silence.isSilent(isFeedbackOverdue, now);
    if (isSilent && !this.#options.multicast && !marker.isComparing && !this.mayHaveMissed(now)) {
      if (this.#receivers.size === 0) this.#receiver(UNNAMED, now);
      this.#suspect(this.#receivers.values());
    }
    return marker.mark(this.#ledger.packets, isAdaptive, now);
  }

  /** What `mark` will give new packets, and until when, if nothing is heard. Undefined while each mark is drawn. */
  forecast(isAdaptive: boolean, feedbackOverdueAt: number): { mark: Ecn; until: number } | undefined {
    const { isTrying, isComparing, status } = this.marker;
    if (!isTrying) return { mark: Ecn.NotEct, until: Infinity };
    if (status.state !== 'active' || isComparing || this.#options.nonce) return undefined;
    return { mark: this.#options.ect(isAdaptive), until: Math.min(this.#silence.dueAt, feedbackOverdueAt) };
  }

  advance(now: number): void {
    if (now >= (this.marker.status.retryAt ?? Infinity)) this.#startAttempt();
  }

  onReading({ news, silent, mayBeEarly }: Reading, rttMs: number, now: number): void {
    // A translator may put the reports of several receivers in one datagram (RFC 3550 §6.1).
    const heard = new Map<ReceiverView, boolean>();
    for (const each of news) {
      const name = this.#nameOf(each.reporter.ssrc);
      if (name === undefined) continue;
      const receiver = this.#receiver(name, now);
      receiver.speaker = each.reporter.ssrc;
      heard.set(receiver, each.hasProgress || heard.get(receiver) === true);
      if (each.hasProgress) this.#progressed(receiver, now);
      const failure = this.#judgeNews(receiver, each, mayBeEarly, now);
      if (failure) this.fail(failure, now, name);
    }
    for (const ssrc of silent) {
      const name = this.#nameOf(ssrc);
      const receiver = name === undefined ? undefined : this.#receiver(name, now);
      if (receiver && !heard.has(receiver) && (receiver.speaker ?? ssrc) === ssrc) heard.set(receiver, false);
    }
    for (const [receiver, hasProgress] of heard) {
      this.#silence.heard(now);
      if (receiver.isStalled(hasProgress, this.#ledger.packets, rttMs, now)) this.#suspect([receiver]);
    }
    if (news.length > 0) this.#review(now);
  }

  /** After `onReading`: the nonce block that came with an ECN summary, or undefined if none did. */
  onNonce({ stream, reporter }: News, block: NonceBlock | undefined, now: number): void {
    const checker = this.#nonces.get(reporter) ?? new NonceChecker(stream, reporter.counters);
    this.#nonces.set(reporter, checker);
    const failure = checker.check(block);
    if (failure) this.fail(failure, now, this.#nameOf(reporter.ssrc));
  }

  /** The outcome of single packets, from RFC 8888 feedback. */
  onResults(reporter: number, results: readonly PacketResult[], now: number): void {
    const name = this.#nameOf(reporter) ?? this.#options.participants()[0];
    const receiver = this.#receiver(name, now);
    this.#silence.heard(now);
    this.#progressed(receiver, now);
    receiver.reportedEcn();
    // A packet has one result, from whoever tells first. Only counters keep several receivers apart.
    if (receiver.hasSentCounters && this.#listeners().length > 1) return;
    receiver.perPacketAt = now;
    const observation = emptyObservation();
    let failure: EcnFailure | undefined;
    for (const { ssrc, sequence, index, status, ecn } of results) {
      const log = this.#ledger.streams.get(ssrc);
      const sent = log?.markOf(extendUpTo(sequence, log.highest));
      if (status === 'recovered' || sent === undefined) continue;
      observation.sent[sent]++;
      if (index >= this.marker.phaseStart) observation.sentInPhase[sent]++;
      if (ecn !== undefined) observation.arrived[ecn]++;
      // Here each guess at a hidden mark shows, while in the sum two wrong ones cancel.
      if (this.#options.nonce && isEct(ecn) && isEct(sent) && ecn !== sent) failure = 'nonce-mismatch';
    }
    failure ??= this.#judge(receiver, observation, now);
    if (failure) this.fail(failure, now, name);
    this.#review(now);
  }

  /** While it is so, the lack of an answer says nothing of the path. */
  mayHaveMissed(now: number): boolean {
    return this.#options.mayHaveMissed?.(now) === true;
  }

  /** The STUN check passed (RFC 6679 §7.2.2). */
  confirm(now: number): void {
    if (this.marker.status.state === 'probing') this.marker.activate(now);
  }

  fail(reason: EcnFailure, now: number, participant?: string): void {
    if (!this.marker.isTrying) return;
    this.#culprit = participant;
    this.marker.fail(reason, now);
  }

  /** What is known of the path is void: the peer has moved, or has agreed to marks again. */
  startAfresh(): void {
    this.marker.forgive();
    this.#startAttempt(null);
  }

  withdraw(): void {
    this.#culprit = undefined;
    this.marker.withdraw();
  }

  /** We sent a regular report: the unit in which RFC 6679 §7.2.1 measures a stable group. */
  onRegularReport(now: number): void {
    const { phaseStart, status } = this.marker;
    if (phaseStart < Infinity || status.state === 'active') this.#reportsSinceStart++;
    this.#reportsSinceMembersChanged++;
    this.#review(now);
  }

  onParticipantsChanged(now: number): void {
    const { participants, multicast, method } = this.#options;
    const { marker } = this;
    const present = new Set(participants());
    this.#reportsSinceMembersChanged = 0;
    const unnamed = this.#receivers.get(UNNAMED);
    if (unnamed && present.size > 0) this.#receivers.set(participants()[0], unnamed);
    for (const name of this.#receivers.keys()) if (!present.has(name)) this.#receivers.delete(name);
    for (const name of present) this.#receiver(name, now);
    const isProvisional = marker.activeSince < Infinity && this.#reportsSinceStart < STABLE_AFTER_REPORTS;
    if (isProvisional && method !== 'ice' && present.size > 1) {
      // The unicast shortcut was taken for a single receiver, and there are more.
      marker.probe();
    } else if (multicast && !marker.isTrying && this.#culprit !== undefined && !present.has(this.#culprit)) {
      marker.forgive();
      this.#startAttempt();
    }
    this.#updateComparing();
  }

  /** Undefined for an SSRC that could belong to any of several receivers. */
  #nameOf(ssrc: number): string | undefined {
    const { cnameOf, participants, multicast } = this.#options;
    const names = participants();
    return cnameOf(ssrc) ?? (!multicast && names.length <= 1 ? (names[0] ?? UNNAMED) : undefined);
  }

  #receiver(name: string, now: number): ReceiverView {
    const receiver = this.#receivers.get(name) ?? new ReceiverView(now);
    this.#receivers.set(name, receiver);
    return receiver;
  }

  /** The receivers whose paths count. */
  #listeners(): ReceiverView[] {
    const all = [...this.#receivers.values()];
    if (this.#options.multicast || all.length < 2) return all;
    const latest = all.reduce((at, { progressAt }) => Math.max(at, progressAt), 0);
    return all.filter(({ progressAt }) => latest - progressAt < DEAF_AFTER_MS);
  }

  #progressed(receiver: ReceiverView, now: number): void {
    this.progress++;
    receiver.progressed(now);
  }

  #judgeNews(receiver: ReceiverView, news: News, mayBeEarly: boolean, now: number): EcnFailure | undefined {
    const { stream, reporter, marks } = news;
    const { phaseStart } = this.marker;
    if (news.hasCounters) {
      receiver.reportedEcn();
      receiver.hasSentCounters = true;
    }
    if (now - receiver.perPacketAt < PER_PACKET_LIVE_MS || !this.marker.isTrying) return undefined;
    if (marks) return this.#judge(receiver, observe(stream, marks, phaseStart), now);
    if (news.hasCounters) return reporter.counters.miscounts >= MAX_MISCOUNTS ? 'miscounted' : undefined;
    const unreported = marked(
      stream.countMarks(reporter.counters.covered + 1, reporter.position, phaseStart),
    );
    const hasFailed =
      unreported >= ENOUGH_PACKETS && receiver.omittedEcn(mayBeEarly, this.#options.expectsCcfb, now);
    return hasFailed && !this.mayHaveMissed(now) ? 'no-ecn-feedback' : undefined;
  }

  #judge({ judge }: ReceiverView, observation: Observation, now: number): EcnFailure | undefined {
    const { isTrying, isComparing, status, phase } = this.marker;
    if (!isTrying) return undefined;
    judge.enterPhase(phase);
    return judge.observe(observation, status.state === 'probing' || isComparing, now);
  }

  /** Nothing seems to reach these receivers. Unmarked packets will show whether the marks are to blame. */
  #suspect(receivers: Iterable<ReceiverView>): void {
    if (this.marker.status.state !== 'active') return;
    for (const { judge } of receivers) judge.isSuspect = true;
    this.#updateComparing();
  }

  #review(now: number): void {
    const { method, multicast } = this.#options;
    if (this.marker.status.state === 'probing' && method !== 'ice') {
      const listeners = this.#listeners();
      // The second report after a change ends the first complete interval without one.
      const isStable =
        this.#reportsSinceStart >= STABLE_AFTER_REPORTS && this.#reportsSinceMembersChanged >= 2;
      const mayStart = isStable || (!multicast && listeners.length === 1);
      if (mayStart && listeners.length > 0 && listeners.every(({ judge }) => judge.isVerified))
        this.marker.activate(now);
    }
    this.#updateComparing();
  }

  #updateComparing(): void {
    this.marker.compare(this.#listeners().some(({ judge }) => judge.isSuspect));
  }

  #startAttempt(reason?: null): void {
    this.#reportsSinceStart = 0;
    this.#culprit = undefined;
    for (const receiver of this.#receivers.values()) receiver.newAttempt();
    this.marker.probe(reason);
  }
}
