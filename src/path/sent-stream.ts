import { SsrcMap } from '../collections/ssrc-map.js';
import { difference32 } from '../wire/serial.js';
import type { StreamHistory } from './history.js';
import { RemoteReceiver, type ReportAck } from './remote-receiver.js';
import type { StreamReport } from './stream-reports.js';

/** A full table is searched this often for receivers that have gone, and not for each newcomer. */
const PURGE_GAP_MS = 1000;

/** One SSRC of ours as the path knows it: the history of what left, and those who report on it. */
export class SentStream {
  readonly history: StreamHistory;
  readonly bySsrc = new SsrcMap<RemoteReceiver>();
  /** Whose word on the stream is the latest. A peer may move its blocks from one of its SSRCs to another. */
  speaker: RemoteReceiver | undefined;
  /** Who sent the latest block, even if it has left since. */
  latest: RemoteReceiver | undefined;
  /** Chromium reports marks in RFC 8888 feedback alone. */
  ceInCcfb: number | undefined;
  readonly #limit: number;
  #purgedAt = -Infinity;
  #feedbackFrom = -1;
  #feedbackStamp = 0;

  constructor(history: StreamHistory, limit: number) {
    this.history = history;
    this.#limit = limit;
  }

  /** Undefined for a stale report, or with no room for its receiver. */
  read(report: StreamReport, rttMs: number | undefined, now: number): ReportAck | undefined {
    const receiver = this.#find(report.reporter, now);
    const ack = receiver?.read(report, rttMs, now);
    if (!receiver || !ack) return undefined;
    this.bySsrc.set(receiver.ssrc, receiver);
    if (ack.interval) this.speaker = this.latest = receiver;
    if (ack.hasProgress) this.history.progress++;
    return ack;
  }

  /** A report has left the stream out. Its sender speaks for the stream if nobody else does. */
  leftOutBy(ssrc: number, now: number): RemoteReceiver | undefined {
    const isVacant = this.speaker?.hasGone(now) ?? true;
    const receiver = isVacant ? this.#find(ssrc, now) : this.bySsrc.get(ssrc);
    if (!receiver) return undefined;
    receiver.lastHeardAt = now;
    this.bySsrc.set(ssrc, receiver);
    if (isVacant) this.speaker = receiver;
    return receiver;
  }

  forget(ssrc: number): void {
    this.bySsrc.delete(ssrc);
    if (this.speaker?.ssrc === ssrc) this.speaker = undefined;
  }

  /** False for a replay. `stamp` is a 32-bit number that grows from one message to the next. */
  isNewFeedback(reporter: number, stamp: number): boolean {
    if (this.#feedbackFrom === reporter && difference32(stamp, this.#feedbackStamp) <= 0) return false;
    this.#feedbackFrom = reporter;
    this.#feedbackStamp = stamp;
    return true;
  }

  /** Lets the history know which entries no report will need again. */
  reviewNeed(now: number): void {
    const { history } = this;
    let needed = history.settled > -Infinity ? history.settled : Infinity;
    for (const receiver of this.bySsrc.values())
      if (receiver.hasSpoken && !receiver.hasGone(now)) needed = Math.min(needed, receiver.neededFrom);
    history.neededFrom = needed;
  }

  #find(ssrc: number, now: number): RemoteReceiver | undefined {
    const { bySsrc } = this;
    const known = bySsrc.get(ssrc);
    if (known) return known;
    if (bySsrc.size >= this.#limit && now - this.#purgedAt >= PURGE_GAP_MS) {
      this.#purgedAt = now;
      for (const receiver of bySsrc.values()) if (receiver.hasGone(now)) this.forget(receiver.ssrc);
    }
    return bySsrc.size < this.#limit ? new RemoteReceiver(ssrc, this.history, now) : undefined;
  }
}
