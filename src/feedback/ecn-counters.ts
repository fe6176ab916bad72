import { Ecn } from '../marks.js';
import type { Arrival } from '../stream/rx-numbering.js';
import type { RxStream } from '../stream/rx-stream.js';
import type { EcnFeedback } from '../wire/rtcp/types.js';
import type { RtpHeader } from '../wire/rtp.js';
import type { FeedbackWriter } from './kind.js';
import { FeedbackSchedule } from './schedule.js';

/** With these, a regular report still fits its datagram. */
const MAX_PER_REPORT = 4;

/** RFC 6679 §5.1: a stream's counters, as soon as RFC 4585 allows after anything of note. The path reads them as a report. */
export class EcnCounterWriter implements FeedbackWriter {
  readonly schedule = new FeedbackSchedule(undefined);
  readonly takesTurns = true;
  /** Whether each is owed feedback. Who had a turn longest ago comes first. */
  readonly #owed = new Map<RxStream, boolean>();

  /** RFC 6679 §7.2.1 and §7.3.2: the first mark, every CE and every loss. */
  record(stream: RxStream, { at }: RtpHeader, ecn: Ecn | undefined, arrival: Arrival): void {
    if (!(arrival === 'after-gap' || ecn === Ecn.Ce || (ecn && stream.ect0 + stream.ect1 === 1))) return;
    this.#owed.set(stream, true);
    this.schedule.want(at);
  }

  remove(stream: RxStream): void {
    this.#owed.delete(stream);
  }

  take(ssrc: number, now: number): EcnFeedback[] {
    const owed = [...this.#owed.keys()].filter((stream) => this.#owed.get(stream));
    if (owed.length > MAX_PER_REPORT) this.schedule.want(now);
    return owed.slice(0, MAX_PER_REPORT).map((stream) => {
      this.#owed.delete(stream);
      this.#owed.set(stream, false);
      const highestSequence = stream.numbering.highest >>> 0;
      return { type: 'ecn-feedback', ssrc, mediaSsrc: stream.ssrc, highestSequence, ...stream.ecnCounts };
    });
  }
}
