import type { AddressInfo } from 'node:net';
import { performance } from 'node:perf_hooks';
import { addon } from '../../addon/index.js';
import {
  ENDPOINT_WORDS,
  EXCHANGE_BYTES,
  type NativeMemory,
  type NativeSocket,
  READABLE,
  RECEIVED,
  RECEIVED_BY_MANY,
  SENT,
  WRITABLE,
} from '../../addon/socket.js';
import { codedError } from '../../errors.js';
import type { EcnMode } from '../../marks.js';
import type { Channel, ChannelOptions, ChannelOwner, ChannelPlace, Controls } from '../channel.js';
import { EndpointPeer } from '../peer.js';
import { checked, EEXIST, systemError } from '../system-error.js';
import { ArrivalClock } from './arrival-clock.js';
import { ecnModeOf } from './capability.js';
import { Inbox } from './inbox.js';
import { Outbox } from './outbox.js';
import { Sender, type SenderOwner } from './sender.js';
import { SharedRead, type SlotReader } from './shared-read.js';

interface ThreadMemory {
  native: NativeMemory;
  inbox: Inbox;
  outbox: Outbox;
  sharedRead: SharedRead;
}

let shared: ThreadMemory | undefined;

function threadMemory(): ThreadMemory {
  if (shared) return shared;
  const exchange = new ArrayBuffer(EXCHANGE_BYTES);
  const native = new (addon().Memory)();
  const outbox = new Outbox(native, exchange);
  // No tick follows the 'exit' event. Node tells only by this property that the event has begun.
  if ('_exiting' in process && process._exiting) outbox.stopGathering();
  else process.on('exit', () => outbox.stopGathering());
  const inbox = new Inbox(native, exchange);
  shared = { native, inbox, outbox, sharedRead: new SharedRead(inbox) };
  return shared;
}

/** A channel on the addon's socket. */
export class NativeChannel implements Channel, SenderOwner, SlotReader {
  readonly #native: NativeSocket = new (addon().Socket)();
  readonly sender: Sender;
  readonly ecnMode: EcnMode | undefined;
  readonly ipv6: boolean;
  readonly boundAddress: string | undefined;
  readonly #owner: ChannelOwner;
  readonly #inbox = threadMemory().inbox;
  readonly #outbox = threadMemory().outbox;
  readonly #sharedRead = threadMemory().sharedRead;
  readonly #clock = new ArrivalClock(Date.now(), performance.now());
  #referenced = true;
  #closed = false;
  /** How many datagrams of the last read are still to be delivered. */
  #undelivered = 0;

  constructor(place: ChannelPlace, options: ChannelOptions, owner: ChannelOwner) {
    this.#owner = owner;
    const descriptor = typeof place === 'number' ? this.#adopt(place, options) : this.#open(place, options);
    this.ipv6 = this.#native.isIpv6();
    this.boundAddress = typeof place !== 'number' && place.isOneAddress ? place.address : undefined;
    this.ecnMode = ecnModeOf(this.#native);
    this.sender = new Sender(this.#native, descriptor, this.#outbox, this);
    this.#native.watch(READABLE);
    // node:dgram runs ticks between its messages, so a drop-in socket has turns of its own.
    if (!owner.takesBatches) return;
    this.#native.shareTurn(threadMemory().native);
    this.#sharedRead.readers[descriptor] = this;
  }

  get kernelDrops(): number | undefined {
    return this.#native.receiveDrops();
  }

  whenReady(callback: () => void): void {
    callback();
  }

  address(): AddressInfo {
    return this.#addressOf('localEndpoint', 'getsockname');
  }

  remoteAddress(): AddressInfo {
    return this.#addressOf('remoteEndpoint', 'getpeername');
  }

  connect(to: EndpointPeer, done: (errno: number) => void): void {
    this.sender.flush();
    done(this.#native.connect(to.toWords()));
  }

  flushed(): Controls {
    this.sender.flush();
    return this.#native;
  }

  setReferenced(referenced: boolean): void {
    this.#referenced = referenced;
    this.#native.keepAlive(referenced || this.sender.queuedDatagrams > 0);
  }

  close(onSettled?: () => void): void {
    this.sender.close();
    this.#native.close();
    if (!this.#closed) this.#sharedRead.readers[this.sender.descriptor] = undefined;
    this.#closed = true;
    onSettled?.();
  }

  takeSlots(first: number, end: number): void {
    if (this.#closed) return;
    this.#inbox.take(first, end, this.ipv6, this.boundAddress, this.#clock);
    this.#owner.onReceive(this.#inbox, 0);
  }

  onSendError(errno: number, to: EndpointPeer, isOverflow: boolean): void {
    this.#owner.onSendError(errno, to, isOverflow);
  }

  onBlocked(blocked: boolean): void {
    this.#native.watch(blocked ? READABLE | WRITABLE : READABLE);
    this.#native.keepAlive(blocked || this.#referenced);
  }

  #addressOf(end: 'localEndpoint' | 'remoteEndpoint', syscall: string): AddressInfo {
    const words = new Int32Array(ENDPOINT_WORDS);
    checked(this.#native[end](words), syscall);
    const { address, family, port } = new EndpointPeer(words, 0, this.ipv6);
    return { address, family, port };
  }

  #open(local: EndpointPeer, options: ChannelOptions): number {
    const onEvent = (event: number): boolean => this.#onEvent(event);
    const descriptor = this.#native.open(
      threadMemory().native,
      local.family === 'IPv6',
      options.offload !== false,
      onEvent,
    );
    const errno = descriptor < 0 ? descriptor : this.#bind(local, options);
    if (errno === 0) return descriptor;
    this.#native.close();
    throw systemError(errno, 'bind', local.address, local.port);
  }

  #bind(local: EndpointPeer, options: ChannelOptions): number {
    const { reuseAddr, reusePort, ipv6Only } = options;
    const native = this.#native;
    let errno = reuseAddr ? native.setOption('reuseAddr', 1) : 0;
    if (errno === 0 && reusePort) errno = native.setOption('reusePort', 1);
    // Set either way, so that dual stack does not hang on a system-wide default.
    if (errno === 0 && (native.isIpv6() || ipv6Only)) errno = native.setOption('ipv6Only', ipv6Only ? 1 : 0);
    if (errno === 0) errno = this.#chooseFragmenting(options);
    // A system that refuses one of these still carries the calls.
    if (this.#owner.takesBatches) native.setOption('skipAbsentPeers', 1);
    if (this.#owner.takesBatches && local.isWildcard) native.setOption('localAddresses', 1);
    if (options.ownGroupsOnly) native.setOption('ownGroupsOnly', 1);
    return errno === 0 ? native.bind(local.toWords()) : errno;
  }

  #adopt(descriptor: number, options: ChannelOptions): number {
    const result = this.#native.adopt(threadMemory().native, descriptor, (event) => this.#onEvent(event));
    if (result < 0 && result !== EEXIST)
      throw codedError('ERR_INVALID_FD_TYPE', `Descriptor ${descriptor} is not a UDP socket`, TypeError);
    const errno = result < 0 ? result : this.#chooseFragmenting(options);
    if (errno === 0) return descriptor;
    this.#native.close();
    throw systemError(errno, 'open');
  }

  #chooseFragmenting({ dontFragment }: ChannelOptions): number {
    return dontFragment === undefined ? 0 : this.#native.setOption('dontFragment', dontFragment ? 1 : 0);
  }

  /** Returns whether to be called again, for the next datagram. A listener's exception has that effect too. */
  #onEvent(event: number): boolean {
    if (event === RECEIVED) this.#takeRead();
    else if (event === RECEIVED_BY_MANY) this.#sharedRead.begin();
    else if (event === SENT) this.#outbox.settle();
    else if (event === WRITABLE) this.sender.drain();
    this.#sharedRead.deliver();
    if (this.#undelivered === 0 || this.#closed) return false;
    const index = this.#inbox.count - this.#undelivered;
    this.#undelivered = this.#owner.takesBatches ? 0 : this.#undelivered - 1;
    this.#owner.onReceive(this.#inbox, index);
    return this.#undelivered > 0;
  }

  #takeRead(): void {
    const { filled } = this.#inbox;
    if (filled > 0) this.#inbox.take(0, filled, this.ipv6, this.boundAddress, this.#clock);
    this.#undelivered = filled > 0 ? this.#inbox.count : 0;
    if (filled < 0) this.#owner.onReceiveError(systemError(filled, 'recvmsg'));
  }
}
