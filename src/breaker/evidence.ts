import type { RemoteReceiver } from '../path/remote-receiver.js';
import type { SentStream } from '../path/sent-stream.js';
import { ReceiverWatch } from './receiver-watch.js';
import type { Settings } from './settings.js';

/** What the breakers hold against one SSRC. A stream that replaces another takes it over, or a dead path could hide. */
export class Evidence {
  /** Of the media timeout, since its last progress. */
  isWarned = false;
  /** The rate has been cut, so that the next trip stops the stream. */
  isReduced = false;
  readonly #sent: SentStream;
  readonly #watches = new WeakMap<RemoteReceiver, ReceiverWatch>();

  constructor(sent: SentStream) {
    this.#sent = sent;
  }

  watchOf(receiver: RemoteReceiver, settings: Settings, now: number): ReceiverWatch {
    const watch =
      this.#watches.get(receiver) ?? new ReceiverWatch(settings, this.#sent.history, receiver, now);
    this.#watches.set(receiver, watch);
    return watch;
  }

  liveWatches(now: number): ReceiverWatch[] {
    const watches: ReceiverWatch[] = [];
    for (const receiver of this.#sent.bySsrc.values()) {
      const watch = receiver.hasGone(now) ? undefined : this.#watches.get(receiver);
      if (watch) watches.push(watch);
    }
    return watches;
  }

  /** What follows the cut is judged on its own. */
  reduce(now: number): void {
    this.isReduced = true;
    for (const watch of this.liveWatches(now)) {
      watch.congestion.restart();
      watch.mediaTimeout.cancel(now);
    }
  }
}
