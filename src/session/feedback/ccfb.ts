import { FeedbackRecorder, feedbackBytes } from '../../feedback/recorder.js';
import type { Ecn } from '../../marks.js';
import type { RtpHeader } from '../../wire/rtp.js';
import type { Source } from '../receiving/source.js';
import { type FeedbackHost, type FeedbackKind, feedbackBitsPerSecond } from './kind.js';

/** RFC 8888: the arrival time and the mark of every packet. */
export class CcfbFeedback implements FeedbackKind {
  readonly isPerPacket = true;
  readonly isBudgeted = true;
  readonly #host: FeedbackHost;
  /** Undefined where RTCP has no bandwidth. */
  readonly #recorder: FeedbackRecorder | undefined;

  constructor(host: FeedbackHost) {
    const { ssrc, epochMs } = host.settings;
    const bitsPerSecond = feedbackBitsPerSecond(host.settings);
    this.#host = host;
    if (bitsPerSecond !== 0) this.#recorder = new FeedbackRecorder({ ssrc, epochMs, bitsPerSecond });
  }

  get nextDeadline(): number {
    return this.#recorder?.nextDeadline ?? Infinity;
  }

  get quietBytes(): number {
    return this.#recorder?.quietBytes ?? Infinity;
  }

  record({ counter }: Source, header: RtpHeader, ecn: Ecn | undefined): void {
    this.#recorder?.record(header, ecn, counter.sequences);
  }

  remove({ ssrc }: Source): void {
    this.#recorder?.removeStream(ssrc);
  }

  sendDue(now: number, isOverloaded: boolean): void {
    for (const packet of this.#recorder?.poll(now) ?? []) {
      // A collision may have changed it.
      packet.ssrc = this.#host.settings.ssrc;
      this.#recorder?.charge(Math.max(0, this.#host.send([packet], now) - feedbackBytes(packet)));
    }
    if (isOverloaded) this.#recorder?.economize();
  }
}
