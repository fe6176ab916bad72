import { type NativeSocket, NO_RECORD, OUTGOING_STATUS, OUTGOING_WORDS } from '../../addon/socket.js';
import type { EndpointPeer } from '../peer.js';
import { checked, EAGAIN, ECANCELED, EMSGSIZE, ENOBUFS } from '../system-error.js';
import { type Outbox, type OutboxUser, type Receipt, writeRecord } from './outbox.js';

/** What one socket queues while the kernel's send buffer is full. Beyond either, a send fails with ENOBUFS. */
const MAX_QUEUED_DATAGRAMS = 4096;
export const MAX_QUEUED_BYTES = 4 * 1024 * 1024;

export const MAX_UDP_BYTES = 0xffff;

/** Neither method may call user code at once. */
export interface SenderOwner {
  /** A datagram without a receipt was not sent. An overflow is of our queue, not the kernel's refusal. */
  onSendError(errno: number, to: EndpointPeer, isOverflow: boolean): void;
  /** While blocked, call `drain` whenever the socket is writable. */
  onBlocked(blocked: boolean): void;
}

export const isQueueFull = (
  queue: Pick<Sender, 'queuedBytes' | 'queuedDatagrams'>,
  length: number,
): boolean => queue.queuedDatagrams >= MAX_QUEUED_DATAGRAMS || queue.queuedBytes + length > MAX_QUEUED_BYTES;

/** Tells the receipt how a send ended, or else the owner of a failure. */
export function settleSend(
  owner: Pick<SenderOwner, 'onSendError'>,
  errno: number,
  to: EndpointPeer,
  receipt: Receipt | undefined,
  isOverflow = false,
): void {
  if (receipt !== undefined) receipt.settle(errno);
  else if (errno !== 0) owner.onSendError(errno, to, isOverflow);
}

interface Queued {
  bytes: Uint8Array;
  to: EndpointPeer;
  tos: number;
  receipt: Receipt | undefined;
}

const loneRecord = new Int32Array(OUTGOING_WORDS);

/** One socket's sends, in order: through the thread's outbox, or through its own queue while it is blocked. */
export class Sender implements OutboxUser {
  readonly descriptor: number;
  readonly #socket: Pick<NativeSocket, 'send'>;
  readonly #outbox: Outbox;
  readonly #owner: SenderOwner;
  readonly #queue: Queued[] = [];
  #queuedBytes = 0;
  #lastRecord = NO_RECORD;

  constructor(socket: Pick<NativeSocket, 'send'>, descriptor: number, outbox: Outbox, owner: SenderOwner) {
    this.#socket = socket;
    this.#outbox = outbox;
    this.#owner = owner;
    this.descriptor = descriptor;
    outbox.join(this);
  }

  get queuedDatagrams(): number {
    return this.#queue.length;
  }

  get queuedBytes(): number {
    return this.#queuedBytes;
  }

  /** Room in the outbox. If the next datagram sent is that very array, it is not copied. */
  reserve(length: number): Uint8Array | undefined {
    return length > MAX_UDP_BYTES ? undefined : this.#outbox.reserve(length);
  }

  send(bytes: Uint8Array, to: EndpointPeer, tos: number, receipt?: Receipt): void {
    if (bytes.length > MAX_UDP_BYTES) {
      this.flush();
      settleSend(this.#owner, EMSGSIZE, to, receipt);
      return;
    }
    this.#outbox.makeRoom(bytes.length);
    if (this.#queue.length > 0) this.#enqueue(bytes, to, tos, receipt);
    else this.#lastRecord = this.#outbox.add(this.descriptor, this.#lastRecord, bytes, to, tos, receipt);
  }

  /** Hands what is gathered to the kernel. */
  flush(): void {
    this.#outbox.flush();
  }

  onUnsent(
    errno: number,
    bytes: Uint8Array,
    to: EndpointPeer,
    tos: number,
    receipt: Receipt | undefined,
  ): void {
    if (errno === EAGAIN) this.#enqueue(bytes, to, tos, receipt);
    else settleSend(this.#owner, errno, to, receipt);
  }

  /** Sends from the queue until the kernel's buffer is full again. The link sets the pace here, not the calls. */
  drain(): void {
    if (this.#queue.length === 0) return;
    let done = 0;
    for (const { bytes, to, tos, receipt } of this.#queue) {
      to.writeRoute(loneRecord, 0);
      writeRecord(loneRecord, 0, 0, bytes.length, tos);
      checked(this.#socket.send(bytes, loneRecord, 0), 'send');
      if (loneRecord[OUTGOING_STATUS] === EAGAIN) break;
      settleSend(this.#owner, loneRecord[OUTGOING_STATUS], to, receipt);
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
    for (const { to, receipt } of this.#queue.splice(0)) settleSend(this.#owner, ECANCELED, to, receipt);
    this.#queuedBytes = 0;
    this.#outbox.leave(this);
  }

  #enqueue(bytes: Uint8Array, to: EndpointPeer, tos: number, receipt: Receipt | undefined): void {
    if (isQueueFull(this, bytes.length)) {
      settleSend(this.#owner, ENOBUFS, to, receipt, true);
      return;
    }
    this.#queue.push({ bytes: new Uint8Array(bytes.length > 0 ? bytes : []), to, tos, receipt });
    this.#queuedBytes += bytes.length;
    if (this.#queue.length === 1) this.#owner.onBlocked(true);
  }
}
