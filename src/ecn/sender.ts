import { Ecn, type Ect } from '../marks.js';
import type { PacketResult } from '../packet-results.js';
import type { Acks } from '../path/acks.js';
import type { StreamHistory } from '../path/history.js';
import { type Path, PER_PACKET_LIVE_MS } from '../path/path.js';
import type { RemoteReceiver, ReportAck } from '../path/remote-receiver.js';
import { nonceKey, readNonceBlock, VECTOR_BITS } from '../wire/nonce-block.js';
import type { OpaqueBlock } from '../wire/rtcp/types.js';
import { extendUpTo } from '../wire/serial.js';
import { Marker, type MarkerOptions } from './marker.js';
import { NonceChecker } from './nonce-checker.js';
import { emptyObservation, marked, type Observation, observe } from './observation.js';
import { ENOUGH_PACKETS } from './path-judge.js';
import { ReceiverView } from './receiver-view.js';
import type { EcnFailure } from './status.js';

const STABLE_AFTER_REPORTS = 3;
const MAX_MISCOUNTS = 5;
/** After a freeze of our own, the first packets leave before the reports that waited are read. */
const CONFIRM_SILENCE_MS = 100;
/** A nonce block reaches back over three reports. One that claims far more than its report has passed is not read. */
const NONCE_REACH = 16;
/** Behind a unicast address, a CNAME that is this far behind another in showing progress has left, or only sends. */
const DEAF_AFTER_MS = 10_000;
/** Stands for a unicast peer until its CNAME is known. */
const UNNAMED = '';

const isEct = (mark: Ecn | undefined): boolean => mark === Ecn.Ect0 || mark === Ecn.Ect1;

export interface EcnSenderOptions extends MarkerOptions {
  multicast: boolean;
  cnameOf(ssrc: number): string | undefined;
  /** Whether an answer may lately have come that we dropped, or have not read yet. */
  mayHaveMissed(now: number): boolean;
}

/** Starts ECN, watches each receiver's path, falls back and retries (RFC 6679 §7.2, §7.4). */
export class EcnSender {
  readonly marker: Marker;
  /** How many reports have shown new packets arriving. */
  progress = 0;

  readonly #path: Path;
  readonly #options: EcnSenderOptions;
  readonly #receivers = new Map<string, ReceiverView>();
  #nonces: WeakMap<RemoteReceiver, NonceChecker> | undefined;
  /** The CNAMEs of the members that send reports. */
  #participants: readonly string[] = [];
  /** Since when the path's feedback has been overdue. */
  #silentSince = Infinity;
  #reportsSinceStart = 0;
  #reportsSinceMembersChanged = 0;
  #culprit: string | undefined;

  constructor(path: Path, options: EcnSenderOptions) {
    this.#path = path;
    this.#options = options;
    this.marker = new Marker(options);
  }

  /** The mark for a packet that is about to enter its history. */
  mark(history: StreamHistory, sequence: number, ect: Ect, now: number): Ecn {
    const { marker } = this;
    // RFC 6679 §7.2.1: feedback cannot tell two copies apart, so they must not differ.
    const earlier = history.markOf(sequence);
    if (earlier !== undefined) return marker.isTrying ? earlier : Ecn.NotEct;
    if (this.#path.isOverdue(now)) this.#onSilence(now);
    return marker.mark(this.#path.packets, ect, now);
  }

  advance(now: number): void {
    if (now >= (this.marker.status.retryAt ?? Infinity)) this.#startAttempt();
  }

  /** `expectsCcfb`: the peer has agreed to tell of marks in RFC 8888 feedback. */
  onAcks({ perPacket, reports, silent, mayBeEarly, hasCcfb }: Acks, expectsCcfb: boolean, now: number): void {
    for (const { marksFrom, results } of perPacket)
      if (marksFrom !== undefined) this.#onResults(marksFrom, results, now);
    if (reports.length + silent.length === 0) return;
    // A translator may put the reports of several receivers in one datagram (RFC 3550 §6.1).
    const heard = new Map<ReceiverView, boolean>();
    for (const report of reports) {
      const name = this.#nameOf(report.receiver.ssrc);
      if (name === undefined) continue;
      const receiver = this.#receiver(name, now);
      receiver.speaker = report.receiver.ssrc;
      heard.set(receiver, report.hasProgress || heard.get(receiver) === true);
      if (report.hasProgress) this.#progressed(receiver, now);
      if (hasCcfb) receiver.reportedEcn();
      const failure = this.#judgeReport(receiver, report, mayBeEarly, expectsCcfb, now);
      if (failure) this.fail(failure, now, name);
    }
    for (const ssrc of silent) {
      const name = this.#nameOf(ssrc);
      const receiver = name === undefined ? undefined : this.#receiver(name, now);
      if (receiver && !heard.has(receiver) && (receiver.speaker ?? ssrc) === ssrc) heard.set(receiver, false);
    }
    this.#silentSince = Infinity;
    for (const [receiver, hasProgress] of heard)
      if (receiver.isStalled(hasProgress, this.#path.packets, this.#path.rttMs, now))
        this.#suspect([receiver]);
    if (reports.length > 0) this.#review(now);
  }

  /** After `onAcks`, for a datagram with an XR: the nonce's block goes with the ECN summary, and not with feedback. */
  checkNonces({ reports }: Acks, blocks: ReadonlyMap<string, OpaqueBlock>, now: number): void {
    for (const { history, receiver, hasCounters, interval } of reports) {
      if (!hasCounters || !interval) continue;
      this.#nonces ??= new WeakMap();
      const checker = this.#nonces.get(receiver) ?? new NonceChecker(history, receiver.counters);
      this.#nonces.set(receiver, checker);
      const block = blocks.get(nonceKey(receiver.ssrc, history.ssrc));
      const reach = block ? NONCE_REACH * interval.covered + VECTOR_BITS * block.data.length : 0;
      const failure = checker.check(block && readNonceBlock(block, reach));
      if (failure) this.fail(failure, now, this.#nameOf(receiver.ssrc));
    }
  }

  /** While it is so, the lack of an answer says nothing of the path. */
  mayHaveMissed(now: number): boolean {
    return this.#options.mayHaveMissed(now);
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

  get isWithdrawn(): boolean {
    return this.marker.status.reason === 'not-negotiated';
  }

  /** Signalling has agreed to marks, or no longer does. */
  allow(isAllowed: boolean): void {
    if (isAllowed !== this.isWithdrawn) return;
    this.#culprit = undefined;
    if (isAllowed) this.startAfresh();
    else this.marker.withdraw();
  }

  /** We sent a regular report: the unit in which RFC 6679 §7.2.1 measures a stable group. */
  onRegularReport(now: number): void {
    const { phaseStart, status } = this.marker;
    if (phaseStart < Infinity || status.state === 'active') this.#reportsSinceStart++;
    this.#reportsSinceMembersChanged++;
    this.#review(now);
  }

  setParticipants(participants: readonly string[], now: number): void {
    this.#participants = participants;
    const { multicast, method } = this.#options;
    const { marker } = this;
    const present = new Set(participants);
    this.#reportsSinceMembersChanged = 0;
    const unnamed = this.#receivers.get(UNNAMED);
    if (unnamed && present.size > 0) this.#receivers.set(participants[0], unnamed);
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

  /** We keep sending and hear nothing of it, which may be the marks' fault (RFC 6679 §7.2.3). */
  #onSilence(now: number): void {
    this.#silentSince = Math.min(this.#silentSince, now);
    if (now - this.#silentSince < CONFIRM_SILENCE_MS) return;
    if (this.#options.multicast || this.marker.isComparing || this.mayHaveMissed(now)) return;
    if (this.#receivers.size === 0) this.#receiver(UNNAMED, now);
    this.#suspect(this.#receivers.values());
  }

  #onResults(reporter: number, results: readonly PacketResult[], now: number): void {
    const name = this.#nameOf(reporter) ?? this.#participants[0];
    const receiver = this.#receiver(name, now);
    this.#silentSince = Infinity;
    this.#progressed(receiver, now);
    receiver.reportedEcn();
    // A packet has one result, from whoever tells first. Only counters keep several receivers apart.
    if (receiver.hasSentCounters && this.#listeners().length > 1) return;
    receiver.perPacketAt = now;

    const observation = emptyObservation();
    let failure: EcnFailure | undefined;
    for (const { ssrc, sequence, index, status, ecn } of results) {
      const history = this.#path.streams.get(ssrc)?.history;
      const sent = history?.markOf(extendUpTo(sequence, history.highest));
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

  /** Undefined for an SSRC that could belong to any of several receivers, or to one that is not watched. */
  #nameOf(ssrc: number): string | undefined {
    const { cnameOf, multicast } = this.#options;
    const names = this.#participants;
    const name = cnameOf(ssrc);
    if (name !== undefined) return this.#receivers.has(name) ? name : undefined;
    return !multicast && names.length <= 1 ? (names[0] ?? UNNAMED) : undefined;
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

  #judgeReport(
    receiver: ReceiverView,
    report: ReportAck,
    mayBeEarly: boolean,
    expectsCcfb: boolean,
    now: number,
  ): EcnFailure | undefined {
    const { history, marks, hasCounters } = report;
    const { counters, position } = report.receiver;
    const { phaseStart } = this.marker;
    if (hasCounters) {
      receiver.reportedEcn();
      receiver.hasSentCounters = true;
    }
    // While RFC 8888 feedback is recent, the counters would only say the same again.
    if (now - receiver.perPacketAt < PER_PACKET_LIVE_MS || !this.marker.isTrying) return undefined;
    if (marks) return this.#judge(receiver, observe(history, marks, phaseStart), now);
    if (hasCounters) return counters.miscounts >= MAX_MISCOUNTS ? 'miscounted' : undefined;
    const unreported = marked(history.countMarks(counters.covered + 1, position, phaseStart));
    const hasFailed = unreported >= ENOUGH_PACKETS && receiver.omittedEcn(mayBeEarly, expectsCcfb, now);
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
