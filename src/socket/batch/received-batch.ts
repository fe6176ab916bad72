import type { Ecn } from '../../marks.js';
import type { Peer } from '../peer.js';

/** The datagrams of one read. It is valid only during the event: copy what you keep. Peers stay valid. */
export interface ReceivedBatch {
  readonly count: number;
  /** Datagram `i` is the `lengths[i]` bytes from `offsets[i]`. */
  readonly bytes: Buffer;
  readonly offsets: Uint32Array;
  readonly lengths: Uint32Array;
  /** `undefined` if the system did not tell, which is not the same as Not-ECT. */
  ecn(i: number): Ecn | undefined;
  dscp(i: number): number | undefined;
  /** When the kernel received it, in milliseconds on the scale of `performance.now()`. */
  receivedAt(i: number): number;
  peer(i: number): Peer;
  /**
   * The address that it was sent to, written as a peer's is. `undefined` if that was a group or a broadcast, or if
   * the system did not tell.
   */
  localAddress(i: number): string | undefined;
  /** @internal */
  view(i: number): Uint8Array;
}
