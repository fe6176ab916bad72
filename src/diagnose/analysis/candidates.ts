import { difference16 } from '../../wire/serial.js';
import type { Flow } from '../layers/flow.js';
import { RecentMap } from '../recent-map.js';
import type { CapturedPacket } from '../stream/captured-packet.js';

export const MAX_CANDIDATES = 32_768;
const MAX_HELD = 16;
const NEAR_SEQUENCES = 32;
/** DNS, NetBIOS, mDNS and LLMNR: a random ID, then flags and counts that can pass for a sequence and an SSRC. */
const NAME_SERVICE_PORTS = [53, 137, 5353, 5355];

export const isNameService = ({ sourcePort, destinationPort }: Omit<Flow, 'hosts'>): boolean =>
  NAME_SERVICE_PORTS.includes(sourcePort) || NAME_SERVICE_PORTS.includes(destinationPort);

/**
 * Flows that may be RTP. A quarter of all random data has RTP's version bits, so a flow must also keep its
 * SSRC and payload type while its sequence number counts. Its packets are held until then, and still count.
 */
export class Candidates {
  readonly #held = new RecentMap<string, CapturedPacket[]>(MAX_CANDIDATES);

  /** How many were given up for lack of room. */
  get dropped(): number {
    return this.#held.forgotten;
  }

  /** Gives the flow's packets so far, once the latest of them have `needed` sequence numbers close together. */
  meet(key: string, packet: CapturedPacket, needed: number): CapturedPacket[] | undefined {
    const held = this.#held.get(key) ?? [];
    if (held.push(packet.copy()) > MAX_HELD) held.shift();
    const runStart = 1 + held.findLastIndex((each) => !isNear(each, packet));
    const run = held.slice(runStart).filter(({ payloadType }) => payloadType === packet.payloadType);
    if (run.length >= needed && new Set(run.map(({ sequence }) => sequence)).size >= needed) {
      this.#held.delete(key);
      return held;
    }
    this.#held.set(key, held);
    return undefined;
  }
}

function isNear(a: CapturedPacket, b: CapturedPacket): boolean {
  return Math.abs(difference16(a.sequence, b.sequence)) <= NEAR_SEQUENCES;
}
