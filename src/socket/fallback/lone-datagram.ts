import { performance } from 'node:perf_hooks';
import type { ReceivedBatch } from '../batch/received-batch.js';
import type { Peer } from '../peer.js';

/** A message of node:dgram as a batch of one, stamped when it is made. */
export class LoneDatagram implements ReceivedBatch {
  readonly count = 1;
  readonly bytes: Buffer;
  readonly offsets = Uint32Array.of(0);
  readonly lengths: Uint32Array;
  readonly #from: Peer;
  readonly #to: string | undefined;
  readonly #atMs = performance.now();

  constructor(bytes: Buffer, from: Peer, to: string | undefined) {
    this.bytes = bytes;
    this.lengths = Uint32Array.of(bytes.length);
    this.#from = from;
    this.#to = to;
  }

  view(): Uint8Array {
    return this.bytes;
  }

  ecn(): undefined {}

  dscp(): undefined {}

  receivedAt(): number {
    return this.#atMs;
  }

  peer(): Peer {
    return this.#from;
  }

  localAddress(): string | undefined {
    return this.#to;
  }
}
