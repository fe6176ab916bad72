import { Ecn, type Ect } from '../marks.js';
import type { StunAttribute } from '../wire/stun.js';
import { EcnCheck, type EcnCheckResult } from './ice-check.js';
import type { EcnSender } from './sender.js';

/** More than the four of RFC 6679 §7.2.2, so that heavy loss does not pass for a fault. */
const RETRANSMISSIONS = 7;
/** Unanswered checks during which media got through, after which the peer is taken to ignore them. */
const MAX_IGNORED = 3;

/** The ICE credentials of both ends (RFC 8445 §5.3). */
export interface IceCredentials {
  localUfrag: string;
  localPassword: string;
  remoteUfrag: string;
  remotePassword: string;
  /** More for each request, such as the PRIORITY and the role that a full ICE agent expects. */
  attributes?: readonly StunAttribute[];
}

export interface IceStartOptions {
  credentials: IceCredentials | undefined;
  random(): number;
  send(request: Uint8Array, ecn: Ecn): void;
}

/**
 * Runs STUN checks beside unmarked media whenever a sender is probing. Silence alone proves nothing: the marks
 * get the blame only if an unmarked check is answered between two marked ones that are not.
 */
export class IceStart {
  readonly #sender: EcnSender;
  readonly #options: IceStartOptions;
  #check: EcnCheck | undefined;
  #attempt = { phase: -1, isControlNext: false, wasControlAnswered: false, ignored: 0 };
  #progressAtStart = 0;

  constructor(sender: EcnSender, options: IceStartOptions) {
    this.#sender = sender;
    this.#options = options;
  }

  get nextDeadline(): number {
    return this.#check?.nextDeadline ?? Infinity;
  }

  /** Only media begins a check, so an idle session sends none. `rttMs` is 0 until it is known. */
  sentMedia(ect: Ect, rttMs: number, now: number): void {
    const { status, phase } = this.#sender.marker;
    if (this.#check || status.state !== 'probing') return;
    if (this.#attempt.phase !== phase)
      this.#attempt = { phase, isControlNext: false, wasControlAnswered: false, ignored: 0 };
    const { credentials: ice, random } = this.#options;
    this.#progressAtStart = this.#sender.progress;
    this.#check = new EcnCheck({
      ecn: this.#attempt.isControlNext ? Ecn.NotEct : ect,
      random,
      username: ice && `${ice.remoteUfrag}:${ice.localUfrag}`,
      password: ice?.remotePassword,
      attributes: ice?.attributes,
      retransmissions: RETRANSMISSIONS,
      rttMs: rttMs || undefined,
    });
    this.advance(now);
  }

  advance(now: number): void {
    if (this.#sender.marker.phase !== this.#attempt.phase) this.#check = undefined;
    const check = this.#check;
    if (!check) return;
    const request = check.poll(now);
    if (request) this.#options.send(request, check.ecn);
    if (!check.result) return;
    this.#check = undefined;
    this.#conclude(check.ecn === Ecn.NotEct, check.result, now);
  }

  /** True if the datagram answers the check that is running. */
  receive(datagram: Uint8Array, now: number): boolean {
    if (!this.#check?.receive(datagram, now)) return false;
    this.advance(now);
    return true;
  }

  #conclude(isControl: boolean, { outcome }: EcnCheckResult, now: number): void {
    const sender = this.#sender;
    const attempt = this.#attempt;
    if (outcome === 'timed-out' && sender.mayHaveMissed(now)) return;
    attempt.isControlNext = !isControl;
    if (outcome === 'timed-out' && sender.progress > this.#progressAtStart) attempt.ignored++;

    if (isControl) attempt.wasControlAnswered = outcome !== 'timed-out';
    else if (outcome === 'passed') sender.confirm(now);
    else if (outcome === 'unsupported') sender.fail('no-ecn-feedback', now);
    else if (outcome !== 'timed-out') sender.fail(outcome, now);
    else if (attempt.wasControlAnswered) sender.fail('dropped', now);
    else if (attempt.ignored >= MAX_IGNORED) sender.fail('no-ecn-feedback', now);
  }
}
