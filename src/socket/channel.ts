import type { AddressInfo } from 'node:net';
import { performance } from 'node:perf_hooks';
import { loopAddon } from '../addon/index.js';
import { ENDPOINT_WORDS, type NativeSocket, READABLE, RECEIVE_SLOTS, WRITABLE } from '../addon/socket.js';
import type { EcnMode } from '../marks.js';
import { ArrivalClock } from './arrival-clock.js';
import { ecnModeOf } from './capability.js';
import { Inbox, type ReceivedBatch } from './inbox.js';
import { Outbox } from './outbox.js';
import { EndpointPeer } from './peer.js';
import { Sender, type SenderOwner } from './sender.js';
import { checked, systemError } from './system-error.js';

/** After this many datagrams a socket reads no more until timers and other sockets have had their turn. */
const DATAGRAMS_PER_TURN = 256;

export interface ChannelOptions {
  reuseAddr?: boolean;
  reusePort?: boolean;
  ipv6Only?: boolean;
  offload?: boolean;
}

/** The socket that a channel works for. */
export interface ChannelFace {
  /** Whether `onReceive` takes a whole batch, or one datagram with ticks and microtasks run in between. */
  readonly takesBatches: boolean;
  onReceive(batch: ReceivedBatch, index: number): void;
  onReceiveError(error: Error): void;
  /** Must not call user code at once. */
  onSendError: SenderOwner['onSendError'];
}

let shared: { inbox: Inbox; outbox: Outbox } | undefined;

function threadMemory(): { inbox: Inbox; outbox: Outbox } {
  if (shared) return shared;
  const outbox = new Outbox();
  process.on('exit', () => outbox.flush());
  shared = { inbox: new Inbox(), outbox };
  return shared;
}

/** A bound native socket on the event loop: the part that the dgram face and the batch face have in common. */
export class Channel implements SenderOwner {
  readonly native: NativeSocket = new (loopAddon().Socket)();
  readonly sender: Sender;
  readonly ecnMode: EcnMode | undefined;
  readonly ipv6: boolean;
  readonly #face: ChannelFace;
  readonly #inbox = threadMemory().inbox;
  readonly #outbox = threadMemory().outbox;
  readonly #clock = new ArrivalClock(Date.now(), performance.now());
  #referenced = true;
  #closed = false;
  /** What is left of this turn: datagrams that may still be read, and those read but not yet delivered. */
  #budget = 0;
  #undelivered = 0;

  /** Opens and binds, or throws as `bind` of node:dgram fails. */
  constructor(local: EndpointPeer, options: ChannelOptions, face: ChannelFace) {
    this.ipv6 = local.family === 'IPv6';
    this.#face = face;
    const errno = this.#open(local, options);
    if (errno < 0) {
      this.native.close();
      throw systemError(errno, 'bind', local.address, local.port);
    }
    this.ecnMode = ecnModeOf(this.native);
    this.sender = new Sender(this.native, this.#outbox, this);
    this.native.watch(READABLE);
  }

  address(): AddressInfo {
    const words = new Int32Array(ENDPOINT_WORDS);
    checked(this.native.localEndpoint(words), 'getsockname');
    const { address, family, port } = new EndpointPeer(words, 0, this.ipv6);
    return { address, family, port };
  }

  /** The native socket, for a change that must not touch the datagrams that were sent before it. */
  flushed(): NativeSocket {
    this.sender.flush();
    return this.native;
  }

  setReferenced(referenced: boolean): void {
    this.#referenced = referenced;
    this.native.keepAlive(referenced || this.sender.queuedDatagrams > 0);
  }

  close(): void {
    this.sender.close();
    this.native.close();
    this.#closed = true;
  }

  onSendError(errno: number, to: EndpointPeer, isOverflow: boolean): void {
    this.#face.onSendError(errno, to, isOverflow);
  }

  onBlocked(blocked: boolean): void {
    this.native.watch(blocked ? READABLE | WRITABLE : READABLE);
    this.native.keepAlive(blocked || this.#referenced);
  }

  #open(local: EndpointPeer, { reuseAddr, reusePort, ipv6Only, offload }: ChannelOptions): number {
    const { native } = this;
    let errno = native.open(this.ipv6, offload !== false, (events) => this.#onReady(events));
    if (errno === 0 && reuseAddr) errno = native.setOption('reuseAddr', 1);
    if (errno === 0 && reusePort) errno = native.setOption('reusePort', 1);
    // Set either way, so that dual stack does not hang on a system-wide default.
    if (errno === 0 && (this.ipv6 || ipv6Only)) errno = native.setOption('ipv6Only', ipv6Only ? 1 : 0);
    return errno === 0 ? native.bind(local.toWords()) : errno;
  }

  /** Takes one step of a turn, and returns whether another follows. One always follows a listener's exception. */
  #onReady(events: number): boolean {
    if (events & WRITABLE) this.sender.drain();
    if (events & READABLE) this.#budget = DATAGRAMS_PER_TURN;
    if (this.#closed) this.#budget = this.#undelivered = 0;
    if (this.#undelivered === 0 && this.#budget > 0) this.#read();
    if (this.#undelivered > 0) {
      const index = this.#inbox.count - this.#undelivered;
      this.#undelivered = this.#face.takesBatches ? 0 : this.#undelivered - 1;
      this.#outbox.hold();
      this.#face.onReceive(this.#inbox, index);
      if (this.#undelivered > 0) return true;
    }
    this.#outbox.release();
    return this.#budget > 0;
  }

  #read(): void {
    const budget = this.#budget;
    this.#budget = 0;
    const filled = this.#inbox.fill(this.native, this.ipv6, this.#clock);
    if (filled < 0) this.#face.onReceiveError(systemError(filled, 'recvmsg'));
    if (filled === RECEIVE_SLOTS) this.#budget = budget - this.#inbox.count;
    this.#undelivered = this.#inbox.count;
  }
}
