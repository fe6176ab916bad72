import { writeFir, writePli } from '../wire/rtcp/feedback/picture.js';
import type { RtcpPacket } from '../wire/rtcp/types.js';

/** A keyframe takes a round trip and its own time on the link to come, and is the dearest thing to ask for. */
const MIN_GAP_MS = 500;
const MAX_SSRCS = 256;

/** Asks the peer for keyframes, at a bounded rate for each of its streams. */
export class KeyframeAsker {
  readonly #kind: 'pli' | 'fir';
  /** Least recent first. */
  readonly #asked = new Map<number, { at: number; sequence: number }>();

  constructor(kind: 'pli' | 'fir') {
    this.#kind = kind;
  }

  /** Undefined while the last request may still be answered. */
  request(senderSsrc: number, ssrc: number, rttMs: number, now: number): RtcpPacket | undefined {
    const last = this.#asked.get(ssrc);
    if (last && now - last.at < Math.max(MIN_GAP_MS, 2 * rttMs)) return undefined;
    const sequence = ((last?.sequence ?? -1) + 1) & 0xff;
    this.#asked.delete(ssrc);
    if (this.#asked.set(ssrc, { at: now, sequence }).size > MAX_SSRCS)
      this.#asked.delete(this.#asked.keys().next().value as number);
    if (this.#kind === 'fir') return writeFir(senderSsrc, ssrc, sequence);
    return writePli({ senderSsrc, mediaSsrc: ssrc });
  }
}
