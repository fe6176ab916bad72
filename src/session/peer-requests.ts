import type { IncomingRtcp } from '../wire/rtcp/incoming.js';
import type { Context } from './context.js';
import type { Sender } from './sender.js';

/** Below this a stream could never show its receiver that there is room for more. */
const MIN_CEILING_BITS_PER_SECOND = 10_000;
/** An estimate lasts this long after its sender has left. */
const CEILING_MS = 25_000;

/** What a receiver asks of our streams: lost packets, a keyframe, or a lower rate. */
export class PeerRequests {
  readonly #context: Context;
  readonly #sender: Sender;
  #ceiling: { ssrc: number; at: number } | undefined;

  constructor(context: Context, sender: Sender) {
    this.#context = context;
    this.#sender = sender;
  }

  read(messages: IncomingRtcp['messages'], now: number): void {
    const { events, path } = this.#context;
    const { streams } = this.#sender;
    const active = (ssrc: number) => (streams.get(ssrc)?.state === 'active' ? streams.get(ssrc) : undefined);
    let ceiling: number | undefined;
    for (const message of messages) {
      if (message.type === 'nack') {
        const stream = active(message.mediaSsrc);
        if (stream) this.#sender.resend(stream, message.lost, now);
      } else if (message.type === 'pli') {
        const stream = active(message.mediaSsrc);
        if (stream?.keyframes.onPli(path.rttMs, now))
          events.pushOn(stream, 'keyframe-request', { reason: 'pli' });
      } else if (message.type === 'fir') {
        for (const { ssrc, sequence } of message.requests) {
          const stream = active(ssrc);
          if (stream?.keyframes.onFir(message.senderSsrc, sequence, path.rttMs, now))
            events.pushOn(stream, 'keyframe-request', { reason: 'fir' });
        }
      } else if (message.type === 'remb' && message.ssrcs.some((ssrc) => streams.isOwn(ssrc))) {
        this.#ceiling = { ssrc: message.senderSsrc, at: now };
        ceiling = message.bitsPerSecond;
      }
    }
    // Only a datagram's last estimate counts, since each is divided among all streams.
    if (ceiling !== undefined) this.#sender.setCeiling(Math.max(ceiling, MIN_CEILING_BITS_PER_SECOND));
  }

  expire(now: number): void {
    const ceiling = this.#ceiling;
    if (!ceiling || now - ceiling.at < CEILING_MS || this.#context.members.get(ceiling.ssrc)) return;
    this.#ceiling = undefined;
    this.#sender.setCeiling(Infinity);
  }
}
