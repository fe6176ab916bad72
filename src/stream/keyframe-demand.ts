/** A request that comes this soon after the last, or within a round trip, was made before its keyframe could arrive. */
const MIN_GAP_MS = 300;
/** A queue that discards is overloaded, and keyframes add to its load. */
const DISCARD_GAP_MS = 1000;

/** Turns a stream's reasons for a keyframe into few requests to its encoder. Each method says whether to ask now. */
export class KeyframeDemand {
  /** A frame was discarded, and the encoder has not been asked since. */
  isOwed = false;
  #askedAt = -Infinity;
  #lastFir = -1;

  onPli(rttMs: number, now: number): boolean {
    return this.#askAfter(Math.max(MIN_GAP_MS, rttMs), now);
  }

  /** A repeat has the same number. Two round trips after the keyframe, it shows that one was lost (RFC 5104 §3.5.1.1). */
  onFir(senderSsrc: number, sequence: number, rttMs: number, now: number): boolean {
    const fir = senderSsrc * 0x100 + sequence;
    if (!(fir === this.#lastFir ? this.#askAfter(MIN_GAP_MS + 2 * rttMs, now) : this.onPli(rttMs, now)))
      return false;
    this.#lastFir = fir;
    return true;
  }

  /** The receiver cannot tell that a frame is missing, so this is owed until the encoder has been asked. */
  onDiscard(now: number): boolean {
    this.isOwed = true;
    return this.#askAfter(DISCARD_GAP_MS, now);
  }

  #askAfter(gapMs: number, now: number): boolean {
    if (now - this.#askedAt < gapMs) return false;
    this.#askedAt = now;
    this.isOwed = false;
    return true;
  }
}
