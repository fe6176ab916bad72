import type { ArrivalInfo } from '../../session/events.js';
import type { Peer } from '../../socket/batch/socket.js';
import { senderSsrc } from '../../wire/ssrcs.js';

const MAX_STRANGERS = 4096;
/** A peer may send one packet on each of its streams before any gets a second. */
const MAX_HELD = 64;
const MAX_BYTES = 4 << 20;
const HOLD_MS = 30_000;

export interface HeldDatagram {
  ssrc: number;
  isRtcp: boolean;
  bytes: Buffer;
  info: ArrivalInfo & { receivedAt: number };
}

/**
 * The last few datagrams from each address that has no session. One packet proves nothing; a second under the
 * same SSRC makes the address a peer, and then the first still counts.
 */
export class Strangers {
  readonly #held = new Map<string, HeldDatagram[]>();
  #bytes = 0;

  /** Gives the address's datagrams so far, this one last, if they make it a peer. */
  meet(
    from: Peer,
    kind: 'rtp' | 'rtcp',
    bytes: Buffer,
    info: HeldDatagram['info'],
  ): HeldDatagram[] | undefined {
    const isRtcp = kind === 'rtcp';
    const ssrc = senderSsrc(bytes, isRtcp);
    if (ssrc === undefined) return undefined;
    const earlier = (this.#held.get(from.key) ?? []).filter(
      (held) => info.receivedAt - held.info.receivedAt < HOLD_MS,
    );
    const held = [...earlier.slice(1 - MAX_HELD), { ssrc, isRtcp, bytes: Buffer.from(bytes), info }];

    this.forget(from.key);
    this.#held.set(from.key, held);
    this.#bytes += sizeOf(held);
    for (const oldest of this.#held.keys()) {
      if (this.#held.size <= MAX_STRANGERS && this.#bytes <= MAX_BYTES) break;
      this.forget(oldest);
    }
    return earlier.some((other) => other.ssrc === ssrc)
      ? [...earlier, { ssrc, isRtcp, bytes, info }]
      : undefined;
  }

  forget(key: string): void {
    this.#bytes -= sizeOf(this.#held.get(key) ?? []);
    this.#held.delete(key);
  }
}

function sizeOf(held: readonly HeldDatagram[]): number {
  return held.reduce((sum, { bytes }) => sum + bytes.length, 0);
}
