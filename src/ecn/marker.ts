import { Ecn, type EcnMethod, type Ect } from '../marks.js';
import type { EcnFailure, EcnStatus } from './status.js';

const PROBE_FRACTION = 1 / 8;
/** So that a slow stream still sends two probes per report (RFC 6679 §7.2.1). */
const MAX_PROBE_GAP_MS = 200;
const FIRST_RETRY_MS = 20_000;
const MAX_FAILURES = 4;
/** ECN that has worked this long has its earlier failures forgiven. */
const FORGIVE_AFTER_MS = 600_000;

export interface MarkerOptions {
  method: EcnMethod;
  /** Draw ECT(0) or ECT(1) for each packet. */
  nonce: boolean;
  random(): number;
  onChange(status: EcnStatus): void;
}

/** The state of ECN on what we send, and the mark that each packet gets in it (RFC 6679 §7.2). */
export class Marker {
  status: EcnStatus;
  /** Changes whenever the way of marking does. */
  phase = 0;
  /** The index of this phase's first packet, so that feedback on earlier ones can be told apart. */
  phaseStart = Infinity;
  /** Active, but with half the packets unmarked while a receiver's losses are looked into. */
  isComparing = false;
  /** Infinity unless a check has made it active. */
  activeSince = Infinity;

  readonly #options: MarkerOptions;
  #lastProbeAt = -Infinity;
  #wasMarked = false;
  #failures = 0;

  constructor(options: MarkerOptions) {
    this.#options = options;
    this.status = { state: options.method === 'leap' ? 'active' : 'probing', reason: null, retryAt: null };
  }

  get isTrying(): boolean {
    return this.status.state === 'probing' || this.status.state === 'active';
  }

  /** `index` is the packet's on its path. */
  mark(index: number, ect: Ect, now: number): Ecn {
    const { nonce, random } = this.#options;
    const isFirst = this.phaseStart === Infinity;
    if (isFirst) this.phaseStart = index;
    this.#wasMarked = this.#shouldMark(isFirst, now);
    if (!this.#wasMarked) return Ecn.NotEct;
    return nonce ? (random() < 0.5 ? Ecn.Ect0 : Ecn.Ect1) : ect;
  }

  compare(isWanted: boolean): void {
    const isComparing = isWanted && this.status.state === 'active';
    if (isComparing === this.isComparing) return;
    this.isComparing = isComparing;
    this.#nextPhase();
  }

  activate(now: number): void {
    this.activeSince = now;
    this.#enter({ state: 'active', reason: null, retryAt: null });
  }

  /** A retry always probes: a leap that failed once is not taken again. */
  probe(reason = this.status.reason): void {
    this.activeSince = Infinity;
    this.#enter({ state: 'probing', reason, retryAt: null });
  }

  fail(reason: EcnFailure, now: number): void {
    if (now - this.activeSince > FORGIVE_AFTER_MS) this.forgive();
    this.activeSince = Infinity;
    const retryAt = ++this.#failures < MAX_FAILURES ? now + FIRST_RETRY_MS * 2 ** (this.#failures - 1) : null;
    this.#enter({ state: retryAt === null ? 'off' : 'failed', reason, retryAt });
  }

  withdraw(): void {
    this.activeSince = Infinity;
    this.#enter({ state: 'off', reason: 'not-negotiated', retryAt: null });
  }

  forgive(): void {
    this.#failures = 0;
  }

  #shouldMark(isFirst: boolean, now: number): boolean {
    const { method, random } = this.#options;
    if (this.status.state === 'active') return !this.isComparing || (!isFirst && random() < 0.5);
    if (this.status.state !== 'probing' || method === 'ice' || isFirst) return false;
    const isDue = !this.#wasMarked && now - this.#lastProbeAt >= MAX_PROBE_GAP_MS;
    if (!isDue && random() >= PROBE_FRACTION) return false;
    this.#lastProbeAt = now;
    return true;
  }

  #enter(status: EcnStatus): void {
    this.status = status;
    this.isComparing = false;
    this.#nextPhase();
    this.#options.onChange(status);
  }

  #nextPhase(): void {
    this.phase++;
    this.phaseStart = Infinity;
  }
}
