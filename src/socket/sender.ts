import {
  type NativeSocket,
  NO_RECORD,
  OUTGOING_LENGTH,
  OUTGOING_NEXT,
  OUTGOING_OFFSET,
  OUTGOING_STATUS,
  OUTGOING_TOS,
  OUTGOING_WORDS,
} from '../addon/socket.js';
import { type Outbox, type Receipt, writeRecord } from './outbox.js';
import type { EndpointPeer } from './peer.js';
import { checked, EAGAIN, ECANCELED, EMSGSIZE, ENOBUFS } from './system-error.js';

/** What one socket queues while the kernel's send buffer is full. Beyond either, a send fails with ENOBUFS. */
const MAX_QUEUED_DATAGRAMS = 4096;
export const MAX_QUEUED_BYTES = 4 * 1024 * 1024;

const MAX_UDP_BYTES = 0xffff;

/** Neither method may call user code at once. */
export interface SenderOwner {
  /** A datagram without a receipt was not sent. An overflow is of our queue, not the kernel's refusal. */
  onSendError(errno: number, to: EndpointPeer, isOverflow: boolean): void;
  /** While blocked, call `drain` whenever the socket is writable. */
  onBlocked(blocked: boolean): void;
}

interface Queued {
  bytes: Uint8Array;
  to: EndpointPeer;
  tos: number;
  receipt: Receipt | undefined;
}

const loneRecord = new Int32Array(OUTGOING_WORDS);

/** One socket's sends, in order: through the thread's outbox, or through its own queue while it is blocked. */
export class Sender {
  readonly #socket: Pick<NativeSocket, 'send'>;
  readonly #outbox: Outbox;
  readonly #owner: SenderOwner;
  readonly #queue: Queued[] = [];
  #queuedBytes = 0;
  #first = NO_RECORD;
  #last = NO_RECORD;
  #hasReceipts = false;

  constructor(socket: Pick<NativeSocket, 'send'>, outbox: Outbox, owner: SenderOwner) {
    this.#socket = socket;
    this.#outbox = outbox;
    this.#owner = owner;
  }

  get queuedDatagrams(): number {
    return this.#queue.length;
  }

  get queuedBytes(): number {
    return this.#queuedBytes;
  }

  send(bytes: Uint8Array, to: EndpointPeer, tos: number, receipt?: Receipt): void {
    if (bytes.length > MAX_UDP_BYTES) {
      this.flush();
      this.#settle(EMSGSIZE, to, receipt);
      return;
    }
    this.#outbox.makeRoom(bytes.length);
    if (this.#queue.length > 0) {
      this.#enqueue(bytes, to, tos, receipt);
      return;
    }
    this.#last = this.#outbox.add(this, this.#last, bytes, to, tos, receipt);
    if (this.#first === NO_RECORD) this.#first = this.#last;
    if (receipt !== undefined) this.#hasReceipts = true;
  }

  /** Hands this socket's gathered datagrams to the kernel. */
  flush(): void {
    const first = this.#first;
    if (first === NO_RECORD) return;
    const hasReceipts = this.#hasReceipts;
    this.#first = this.#last = NO_RECORD;
    this.#hasReceipts = false;
    const unsent = checked(this.#socket.send(this.#outbox.bytes, this.#outbox.records, first), 'send');
    if (unsent > 0 || hasReceipts) this.#settleChain(first);
  }

  /** Sends from the queue until the kernel's buffer is full again. The link sets the pace here, not the calls. */
  drain(): void {
    if (this.#queue.length === 0) return;
    let done = 0;
    for (const { bytes, to, tos, receipt } of this.#queue) {
      writeRecord(loneRecord, 0, to, 0, bytes.length, tos);
      checked(this.#socket.send(bytes, loneRecord, 0), 'send');
      if (loneRecord[OUTGOING_STATUS] === EAGAIN) break;
      this.#settle(loneRecord[OUTGOING_STATUS], to, receipt);
      this.#queuedBytes -= bytes.length;
      done++;
    }
    this.#queue.splice(0, done);
    if (this.#queue.length === 0) this.#owner.onBlocked(false);
  }

  /** Sends what the kernel will take now, and fails the rest with ECANCELED. */
  close(): void {
    this.flush();
    this.drain();
    for (const { to, receipt } of this.#queue.splice(0)) this.#settle(ECANCELED, to, receipt);
    this.#queuedBytes = 0;
  }

  #settleChain(first: number): void {
    const { bytes, records, peers, receipts } = this.#outbox;
    for (let index = first; index !== NO_RECORD; index = records[index * OUTGOING_WORDS + OUTGOING_NEXT]) {
      const at = index * OUTGOING_WORDS;
      const status = records[at + OUTGOING_STATUS];
      const to = peers[index] as EndpointPeer;
      const receipt = receipts[index];
      receipts[index] = undefined;
      if (status === EAGAIN) {
        const offset = records[at + OUTGOING_OFFSET];
        const datagram = bytes.subarray(offset, offset + records[at + OUTGOING_LENGTH]);
        this.#enqueue(datagram, to, records[at + OUTGOING_TOS], receipt);
      } else {
        this.#settle(status, to, receipt);
      }
    }
  }

  #enqueue(bytes: Uint8Array, to: EndpointPeer, tos: number, receipt: Receipt | undefined): void {
    if (this.#queue.length === MAX_QUEUED_DATAGRAMS || this.#queuedBytes + bytes.length > MAX_QUEUED_BYTES) {
      this.#settle(ENOBUFS, to, receipt, true);
      return;
    }
    this.#queue.push({ bytes: new Uint8Array(bytes.length > 0 ? bytes : []), to, tos, receipt });
    this.#queuedBytes += bytes.length;
    if (this.#queue.length === 1) this.#owner.onBlocked(true);
  }

  #settle(errno: number, to: EndpointPeer, receipt: Receipt | undefined, isOverflow = false): void {
    if (receipt !== undefined) receipt.settle(errno);
    else if (errno !== 0) this.#owner.onSendError(errno, to, isOverflow);
  }
}
