import { Run } from '../../ledger/run.js';
import { Ecn } from '../../marks.js';
import type { RtpHeader } from '../../wire/rtp.js';
import type { FeedbackKind } from '../feedback/kind.js';
import type { LocalStreams } from '../sending/local-streams.js';
import type { Inbound } from './inbound.js';

/** Packets that arrive in order from the source that was heard last, and bring no event or feedback forward. */
export class ReceiveRun extends Run {
  readonly #inbound: Inbound;
  readonly #feedback: FeedbackKind;
  readonly #ownStreams: LocalStreams;

  constructor(inbound: Inbound, feedback: FeedbackKind, ownStreams: LocalStreams) {
    super();
    this.#inbound = inbound;
    this.#feedback = feedback;
    this.#ownStreams = ownStreams;
  }

  takes(header: RtpHeader, ecn: Ecn | undefined): boolean {
    // The end of a frame calls for feedback.
    return ecn === this.mark && !header.marker && this.note(header, 0);
  }

  /** After a packet that the run did not take. */
  follow(header: RtpHeader, ecn: Ecn | undefined): void {
    this.model(header);
    this.mark = ecn;
    this.resume();
  }

  resume(): void {
    this.pause();
    const { quietBytes } = this.#feedback;
    const source = this.#inbound.sources.get(this.ssrc);
    if (!quietBytes || !source || source.hasUntoldCongestion || this.mark === Ecn.Ce) return;
    if (!this.#ownStreams.isOwn(source.ssrc)) this.expect(source.counter.highestSequence + 1, quietBytes);
  }

  protected enter(header: RtpHeader): void {
    this.#inbound.receive(header, this.mark);
  }
}
