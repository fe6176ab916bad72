import type { Ecn } from '../../marks.js';
import type { BatchSocket, Peer } from '../../socket/batch/socket.js';

/** A peer has left its address when it has missed this many of its usual packets there, and for this long. */
const MISSED_PACKETS = 3;
const MIN_SILENCE_MS = 250;
/** A mute or a hold is no usual gap. */
const LONGEST_GAP_MS = 1000;

/** One way to a peer, for its RTP or for its RTCP: a socket of ours, and an endpoint of its own. */
export class Leg {
  readonly socket: BatchSocket;
  readonly peer: Peer;
  lastHeardAt = -Infinity;
  /** The address of ours that the peer sends to. It would take no answer from another (RFC 1122 §4.1.3.5). */
  localAddress: string | undefined;

  #to: Peer;
  #gapMs = 0;

  constructor(socket: BatchSocket, peer: Peer) {
    this.socket = socket;
    this.peer = this.#to = peer;
  }

  get wasHeard(): boolean {
    return this.lastHeardAt > -Infinity;
  }

  heard(at: number): void {
    if (this.wasHeard) this.#gapMs += (Math.min(at - this.lastHeardAt, LONGEST_GAP_MS) - this.#gapMs) / 8;
    this.lastHeardAt = at;
  }

  isSilent(now: number): boolean {
    return now - this.lastHeardAt > Math.max(MIN_SILENCE_MS, MISSED_PACKETS * this.#gapMs);
  }

  sendFrom(localAddress: string | undefined): void {
    if (localAddress === this.localAddress) return;
    this.localAddress = localAddress;
    this.#to = this.socket.peer(this.peer.port, this.peer.address, localAddress);
  }

  send(datagram: Uint8Array, ecn: Ecn): void {
    this.socket.send(datagram, this.#to, ecn);
  }
}
