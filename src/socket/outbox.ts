import {
  NO_RECORD,
  OUTGOING_LENGTH,
  OUTGOING_NEXT,
  OUTGOING_OFFSET,
  OUTGOING_TOS,
  OUTGOING_WORDS,
} from '../addon/socket.js';
import type { EndpointPeer } from './peer.js';

/** Told once how a send ended: with 0 or a negated errno. It must not call user code at once. */
export interface Receipt {
  settle(errno: number): void;
}

interface Flushable {
  flush(): void;
}

const CAPACITY_BYTES = 256 * 1024;
const CAPACITY_DATAGRAMS = 1024;

/** Writes a record that ends its chain. */
export function writeRecord(
  records: Int32Array,
  index: number,
  to: EndpointPeer,
  offset: number,
  length: number,
  tos: number,
): void {
  const at = index * OUTGOING_WORDS;
  to.writeTo(records, at);
  records[at + OUTGOING_OFFSET] = offset;
  records[at + OUTGOING_LENGTH] = length;
  records[at + OUTGOING_TOS] = tos;
  records[at + OUTGOING_NEXT] = NO_RECORD;
}

/**
 * The send memory that all of a thread's sockets share. It gathers a tick's datagrams, as one chain of
 * records for each socket. No user code runs while it is flushed.
 */
export class Outbox {
  readonly bytes = new Uint8Array(CAPACITY_BYTES);
  readonly records = new Int32Array(CAPACITY_DATAGRAMS * OUTGOING_WORDS);
  readonly peers: (EndpointPeer | undefined)[] = new Array(CAPACITY_DATAGRAMS).fill(undefined);
  readonly receipts: (Receipt | undefined)[] = new Array(CAPACITY_DATAGRAMS).fill(undefined);
  /** The socket that starts a chain at each record. */
  readonly #owners: (Flushable | undefined)[] = new Array(CAPACITY_DATAGRAMS).fill(undefined);
  #count = 0;
  #usedBytes = 0;
  #scheduled = false;
  #held = false;

  /** Flushes if a datagram of this length would not fit. */
  makeRoom(length: number): void {
    if (this.#count === CAPACITY_DATAGRAMS || this.#usedBytes + length > CAPACITY_BYTES) this.flush();
  }

  /** Copies a datagram in behind the owner's record `previous`, and returns its record. */
  add(
    owner: Flushable,
    previous: number,
    bytes: Uint8Array,
    to: EndpointPeer,
    tos: number,
    receipt: Receipt | undefined,
  ): number {
    const length = bytes.length;
    // A detached array is empty, but `set` throws on it.
    if (length > 0) this.bytes.set(bytes, this.#usedBytes);
    const index = this.#count++;
    writeRecord(this.records, index, to, this.#usedBytes, length, tos);
    this.#usedBytes += length;
    this.peers[index] = to;
    this.receipts[index] = receipt;
    if (previous === NO_RECORD) this.#owners[index] = owner;
    else this.records[previous * OUTGOING_WORDS + OUTGOING_NEXT] = index;
    if (!this.#scheduled && !this.#held) {
      this.#scheduled = true;
      process.nextTick(this.#onTick);
    }
    return index;
  }

  /** Gathers across ticks until `release`, so that the answers to one read leave together. */
  hold(): void {
    this.#held = true;
  }

  release(): void {
    this.#held = false;
    this.flush();
  }

  flush(): void {
    for (let index = 0; index < this.#count; index++) {
      const owner = this.#owners[index];
      if (owner === undefined) continue;
      this.#owners[index] = undefined;
      owner.flush();
    }
    this.#count = 0;
    this.#usedBytes = 0;
  }

  readonly #onTick = (): void => {
    this.#scheduled = false;
    if (!this.#held) this.flush();
  };
}
