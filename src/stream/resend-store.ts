import { Fifo } from '../collections/fifo.js';
import type { Packet } from '../wire/packet.js';
import type { TransportStamp } from '../wire/transport-number.js';

const MAX_BYTES = 4 << 20;
/** What each entry costs besides its packet. */
const ENTRY_BYTES = 256;
/** Of the new bytes sent, what may be sent again. That repairs a loss of 20%, and is all that a flood of NACKs can draw. */
const MAX_SHARE = 0.25;

/** A packet that may be sent again. Its copy has the same header: under AES-GCM, two with one index would let a forger in. */
export interface KeptPacket {
  readonly packet: Packet;
  /** Extended. */
  readonly sequence: number;
  readonly stamp: TransportStamp | undefined;
  readonly sentAt: number;
  /** When its last copy left. Infinity while one waits to. */
  resentAt: number;
}

/** The packets that one SSRC has lately sent, and the allowance for sending them again. */
export class ResendStore {
  readonly #keepMs: number;
  readonly #byAge = new Fifo<KeptPacket>();
  /** By the sixteen bits that a NACK names. */
  readonly #bySequence = new Map<number, KeptPacket>();
  #bytes = 0;
  #allowedBytes = 0;

  constructor(keepMs: number) {
    this.#keepMs = keepMs;
  }

  add(packet: Packet, sequence: number, stamp: TransportStamp | undefined, now: number): void {
    if (this.#bySequence.get(sequence & 0xffff)?.sequence === sequence) return;
    const kept = { packet: packet.owned(), sequence, stamp, sentAt: now, resentAt: -Infinity };
    this.#bySequence.set(sequence & 0xffff, kept);
    this.#byAge.push(kept);
    this.#bytes += packet.packetBytes;
    this.#allowedBytes += MAX_SHARE * packet.packetBytes;
    this.expire(now);
  }

  expire(now: number): void {
    const byAge = this.#byAge;
    for (let oldest = byAge.first; oldest; oldest = byAge.first) {
      if (this.#bytes + ENTRY_BYTES * byAge.length <= MAX_BYTES && now - oldest.sentAt < this.#keepMs) break;
      byAge.shift();
      this.#bytes -= oldest.packet.packetBytes;
      if (this.#bySequence.get(oldest.sequence & 0xffff) === oldest)
        this.#bySequence.delete(oldest.sequence & 0xffff);
    }
    // A long calm earns no larger burst.
    this.#allowedBytes = Math.min(this.#allowedBytes, MAX_SHARE * this.#bytes);
  }

  /** The packets to send again. A request that left before the last copy could have arrived is not answered twice. */
  take(lost: readonly number[], rttMs: number, now: number): KeptPacket[] {
    this.expire(now);
    const taken: KeptPacket[] = [];
    for (const sequence of lost) {
      if (this.#allowedBytes <= 0) break;
      const kept = this.#bySequence.get(sequence);
      if (!kept || now - kept.resentAt < rttMs) continue;
      kept.resentAt = Infinity;
      this.#allowedBytes -= kept.packet.packetBytes;
      taken.push(kept);
    }
    return taken;
  }
}
