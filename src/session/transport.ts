import type { TimeoutCause } from '../breaker/types.js';
import type { Ecn, EcnMode } from '../marks.js';

/** How well this end keeps up with what arrives. What it misses is not the path's fault. */
export interface OwnLoad {
  /** Optional work is then put off. */
  isOverloaded(now: number): boolean;
  /** How much of the time since then a report may have come, and been dropped by our kernel or not been read yet. */
  deafMsSince(since: number, now: number): number;
}

/** Carries a session's datagrams to its peer. What comes back goes to `session.receive`, in a later tick. */
export interface Transport {
  /** The bytes are valid only during the call. */
  send(datagram: Uint8Array, ecn: Ecn, kind: 'rtp' | 'rtcp' | 'other'): void;
  /** What it can do with marks. Without it, nothing. */
  readonly ecnMode?: EcnMode;
  /** Names the 5-tuple, for the restart guard. */
  readonly path?: string;
  /** False while there is nobody to send to. */
  readonly hasPeer?: boolean;
  /** @internal Changes with the peer, and when RTCP is withheld from it. */
  readonly peerEpoch?: number;
  /** @internal Room for the next RTP packet in the socket's batch. What is written there, `send` need not copy. */
  reserve?(length: number): Uint8Array | undefined;
  /** @internal The session has begun or ceased to know an SSRC, its own or a member's. */
  noteSsrc?(ssrc: number, isKnown: boolean): void;
  /** @internal What it has seen since then that would explain why no RTCP comes. */
  suspicion?(since: number): TimeoutCause['cause'] | undefined;
  /** @internal */
  readonly ownLoad?: OwnLoad;
  /** Called when the session has closed. */
  close?(): void;
}
