import {
  type NativeMemory,
  NO_RECORD,
  NOT_TRIED,
  OUTBOX_BYTES,
  OUTBOX_COUNT,
  OUTBOX_HAS_RESULTS,
  OUTBOX_HEADER_WORDS,
  OUTBOX_IS_HELD,
  OUTBOX_RECORDS,
  OUTGOING_LENGTH,
  OUTGOING_NEXT,
  OUTGOING_OFFSET,
  OUTGOING_SOCKET,
  OUTGOING_STATUS,
  OUTGOING_TOS,
  OUTGOING_WORDS,
  REPORT_WORDS,
} from '../../addon/socket.js';
import type { EndpointPeer } from '../peer.js';

/** Told once how a send ended: with 0 or a negated errno. It must not call user code at once. */
export interface Receipt {
  settle(errno: number): void;
}

/** One socket's side of the outbox. */
export interface OutboxUser {
  readonly descriptor: number;
  /** A datagram was not sent. Its bytes are valid only during the call, which must not call user code at once. */
  onUnsent(
    errno: number,
    bytes: Uint8Array,
    to: EndpointPeer,
    tos: number,
    receipt: Receipt | undefined,
  ): void;
}

/** Writes what follows the endpoint in the record at word `at`, which then ends its chain. */
export function writeRecord(
  records: Int32Array,
  at: number,
  offset: number,
  length: number,
  tos: number,
): void {
  records[at + OUTGOING_OFFSET] = offset;
  records[at + OUTGOING_LENGTH] = length;
  records[at + OUTGOING_TOS] = tos;
  records[at + OUTGOING_NEXT] = NO_RECORD;
  records[at + OUTGOING_STATUS] = NOT_TRIED;
}

/**
 * The send memory that all of a thread's sockets share. It gathers a tick's datagrams, as one chain of records for
 * each socket. While a read is handled the addon holds it, and then sends it itself, so that the answers leave
 * together. No user code runs while it is flushed.
 */
export class Outbox {
  readonly #memory: NativeMemory;
  readonly #header: Int32Array;
  readonly #records: Int32Array;
  readonly #bytes: Uint8Array;
  /** Those of `#bytes`, whose own getters are calls into V8's runtime. */
  readonly #exchange: ArrayBuffer;
  readonly #bytesOffset: number;
  #reserved: Uint8Array | undefined;
  readonly #peers: (EndpointPeer | undefined)[] = new Array(OUTBOX_RECORDS).fill(undefined);
  readonly #receipts: (Receipt | undefined)[] = new Array(OUTBOX_RECORDS).fill(undefined);
  readonly #users = new Map<number, OutboxUser>();
  /** These two outlast a send, which resets only the header's count. */
  #count = 0;
  #usedBytes = 0;
  /** The `nextTick` that is to flush. The fake timers of a test replace it, and may drop what they were given. */
  #scheduledWith: typeof process.nextTick | undefined;
  #gathers = true;

  constructor(memory: NativeMemory, exchange: ArrayBuffer) {
    this.#memory = memory;
    const words = new Int32Array(exchange, 4 * REPORT_WORDS);
    this.#header = words.subarray(0, OUTBOX_HEADER_WORDS);
    this.#records = words.subarray(
      OUTBOX_HEADER_WORDS,
      OUTBOX_HEADER_WORDS + OUTBOX_RECORDS * OUTGOING_WORDS,
    );
    this.#exchange = exchange;
    this.#bytesOffset = exchange.byteLength - OUTBOX_BYTES;
    this.#bytes = new Uint8Array(exchange, this.#bytesOffset);
  }

  join(user: OutboxUser): void {
    this.#users.set(user.descriptor, user);
  }

  leave(user: OutboxUser): void {
    this.#users.delete(user.descriptor);
  }

  /** Call it before `add`. It flushes if a datagram of this length would not fit. */
  makeRoom(length: number): void {
    if (this.#count === OUTBOX_RECORDS || this.#usedBytes + length > OUTBOX_BYTES) this.flush();
    else if (this.#header[OUTBOX_COUNT] !== this.#count) this.settle();
  }

  reserve(length: number): Uint8Array {
    this.makeRoom(length);
    this.#reserved = new Uint8Array(this.#exchange, this.#bytesOffset + this.#usedBytes, length);
    return this.#reserved;
  }

  /** Copies a datagram in, and returns its record. `previous` is the socket's last one, which may have been sent. */
  add(
    descriptor: number,
    previous: number,
    bytes: Uint8Array,
    to: EndpointPeer,
    tos: number,
    receipt: Receipt | undefined,
  ): number {
    const { length } = bytes;
    // A detached array is empty, but `set` throws on it.
    if (length > 0 && bytes !== this.#reserved) this.#bytes.set(bytes, this.#usedBytes);
    const records = this.#records;
    const index = this.#count++;
    this.#header[OUTBOX_COUNT] = this.#count;
    const at = index * OUTGOING_WORDS;
    // With bursts to one peer, the record still has the endpoint from last time.
    if (this.#peers[index] !== to) {
      this.#peers[index] = to;
      to.writeRoute(records, at);
    }
    writeRecord(records, at, this.#usedBytes, length, tos);
    records[at + OUTGOING_SOCKET] = descriptor;
    this.#usedBytes += length;
    const before = previous * OUTGOING_WORDS;
    if (previous !== NO_RECORD && previous < index && records[before + OUTGOING_SOCKET] === descriptor)
      records[before + OUTGOING_NEXT] = index;
    if (receipt !== undefined) {
      this.#receipts[index] = receipt;
      this.#header[OUTBOX_HAS_RESULTS] = 1;
    }
    if (!this.#gathers) this.flush();
    else if (this.#header[OUTBOX_IS_HELD] === 0 && this.#scheduledWith !== process.nextTick) {
      this.#scheduledWith = process.nextTick;
      process.nextTick(this.#onTick);
    }
    return index;
  }

  flush(): void {
    if (this.#header[OUTBOX_COUNT] > 0) this.#memory.sendOutbox();
    this.settle();
  }

  /** From now on each datagram leaves at once. */
  stopGathering(): void {
    this.#gathers = false;
    this.flush();
  }

  /** Catches up, if the addon has sent the datagrams. */
  settle(): void {
    if (this.#header[OUTBOX_COUNT] > 0) return;
    if (this.#header[OUTBOX_HAS_RESULTS] !== 0) this.#passOnResults();
    this.#count = this.#usedBytes = 0;
  }

  #passOnResults(): void {
    this.#header[OUTBOX_HAS_RESULTS] = 0;
    const records = this.#records;
    for (let index = 0; index < this.#count; index++) {
      const at = index * OUTGOING_WORDS;
      const errno = records[at + OUTGOING_STATUS];
      const receipt = this.#receipts[index];
      this.#receipts[index] = undefined;
      if (errno === 0) {
        receipt?.settle(0);
        continue;
      }
      const offset = records[at + OUTGOING_OFFSET];
      const bytes = this.#bytes.subarray(offset, offset + records[at + OUTGOING_LENGTH]);
      const user = this.#users.get(records[at + OUTGOING_SOCKET]) as OutboxUser;
      user.onUnsent(errno, bytes, this.#peers[index] as EndpointPeer, records[at + OUTGOING_TOS], receipt);
    }
  }

  readonly #onTick = (): void => {
    this.#scheduledWith = undefined;
    if (this.#header[OUTBOX_IS_HELD] === 0) this.flush();
  };
}
