import type { Arrival } from '../../ledger/received/received-sequence.js';
import { Ecn } from '../../marks.js';
import type { EcnFeedback } from '../../wire/rtcp/types.js';
import type { RtpHeader } from '../../wire/rtp.js';
import type { Source } from '../receiving/source.js';
import type { FeedbackHost, FeedbackKind } from './kind.js';

/** With these, a regular report still fits its datagram. */
const MAX_PER_REPORT = 4;

/** RFC 6679 §5.1: a stream's counters, as soon as RFC 4585 allows after anything of note. */
export class CounterFeedback implements FeedbackKind {
  readonly nextDeadline = Infinity;
  readonly quietBytes = Infinity;
  readonly #host: FeedbackHost;
  /** Whether each is owed feedback. Who had a turn longest ago comes first. */
  readonly #owed = new Map<Source, boolean>();

  constructor(host: FeedbackHost) {
    this.#host = host;
  }

  /** RFC 6679 §7.2.1 and §7.3.2: the first mark, every CE and every loss. */
  record(source: Source, { at }: RtpHeader, ecn: Ecn | undefined, arrival: Arrival): void {
    const { ect0, ect1 } = source.counter;
    const isNews = arrival === 'after-gap' || ecn === Ecn.Ce || (ecn && ect0 + ect1 === 1);
    if (!isNews || !this.#host.settings.ecn.receive) return;
    this.#owed.set(source, true);
    this.#host.requestTurn(at);
  }

  remove(source: Source): void {
    this.#owed.delete(source);
  }

  takeOwed(now: number): EcnFeedback[] {
    const owed = [...this.#owed.keys()].filter((source) => this.#owed.get(source));
    if (owed.length > MAX_PER_REPORT) this.#host.requestTurn(now);
    return owed.slice(0, MAX_PER_REPORT).map((source) => {
      this.#owed.delete(source);
      this.#owed.set(source, false);
      const { counter } = source;
      const ids = { ssrc: this.#host.settings.ssrc, mediaSsrc: source.ssrc };
      return { type: 'ecn-feedback', ...ids, highestSequence: counter.highestSequence, ...counter.toJSON() };
    });
  }
}
