import { channel as diagnosticsChannel } from 'node:diagnostics_channel';
import dns from 'node:dns';
import { addAbortListener } from 'node:events';
import type { AddressInfo } from 'node:net';
import { codedError } from '../../errors.js';
import { Ecn } from '../../marks.js';
import type { ReceivedBatch } from '../batch/received-batch.js';
import type { Channel, ChannelPlace } from '../channel.js';
import { type EndpointPeer, parsePeer } from '../peer.js';
import { SocketBase } from '../socket-base.js';
import { SocketCore } from '../socket-core.js';
import { checked, EINVAL, systemError } from '../system-error.js';
import { checkEcn, tosOf } from '../tos.js';
import { checkIsNumber, checkPort, checkString, invalidType, MAX_PORT, notRunning } from '../validate.js';
import { afterBind, BindQueue } from './bind-queue.js';
import { descendFromDgram } from './heritage.js';
import { ownCopy, pooledCopy } from './message-pool.js';
import { checkNumeric, readOptions } from './options.js';
import {
  alreadyConnected,
  CallbackReceipt,
  type Message,
  parseSend,
  type SendArguments,
  type SendCallback,
  type SendRequest,
} from './send-request.js';
import type {
  AddressFilter,
  AnyEvents,
  AnyListener,
  BindOptions,
  ListenerOf,
  Lookup,
  LookupCallback,
  MessageListener,
  SocketEvents,
  SocketOptions,
  SocketType,
} from './types.js';

const notConnected = (): Error => codedError('ERR_SOCKET_DGRAM_NOT_CONNECTED', 'Not connected');
const blocked = (address: string): Error => codedError('ERR_IP_BLOCKED', `IP address ${address} is blocked`);
const alreadyBound = (): Error => codedError('ERR_SOCKET_ALREADY_BOUND', 'Socket is already bound');

const isListed = (list: AddressFilter | undefined, address: string): boolean =>
  Boolean(list?.check(address, address.includes(':') ? 'ipv6' : 'ipv4'));

const newSockets = diagnosticsChannel('udp.socket');

export interface Socket {
  on<Event extends keyof SocketEvents>(event: Event, listener: ListenerOf<Event>): this;
  on(event: string | symbol, listener: AnyListener): this;
  once<Event extends keyof SocketEvents>(event: Event, listener: ListenerOf<Event>): this;
  once(event: string | symbol, listener: AnyListener): this;
  addListener<Event extends keyof SocketEvents>(event: Event, listener: ListenerOf<Event>): this;
  addListener(event: string | symbol, listener: AnyListener): this;
  prependListener<Event extends keyof SocketEvents>(event: Event, listener: ListenerOf<Event>): this;
  prependListener(event: string | symbol, listener: AnyListener): this;
  prependOnceListener<Event extends keyof SocketEvents>(event: Event, listener: ListenerOf<Event>): this;
  prependOnceListener(event: string | symbol, listener: AnyListener): this;
}

/** A socket of node:dgram that also sets and reads ECN marks. */
// biome-ignore lint/suspicious/noUnsafeDeclarationMerging: The interface only narrows methods of EventEmitter.
export class Socket extends SocketBase<AnyEvents> {
  readonly type: SocketType;
  readonly #core: SocketCore;
  readonly #options: SocketOptions;
  #binding: 'unbound' | 'binding' | 'bound' = 'unbound';
  #connecting = false;
  #remote: EndpointPeer | undefined;
  readonly #waiting = new BindQueue(this, () => {
    this.#connecting = false;
  });
  #ecn: Ecn = Ecn.NotEct;

  /** @deprecated It throws, as Node's does. Node's types declare it, so `typeof dgram` demands it. */
  constructor(options?: { captureRejections?: boolean | undefined });
  constructor(options: SocketOptions | SocketType, listener?: MessageListener);
  constructor(options?: object | SocketType, listener?: MessageListener) {
    const core = new SocketCore();
    super(core);
    this.#core = core;
    this.#options = readOptions(options as SocketOptions | SocketType);
    this.type = this.#options.type;
    core.bindForMembership = () => core.channel ?? this.#bindTo(0, this.#wildcard());
    if (typeof listener === 'function') this.on('message', listener);
    if (this.#options.signal) this.#closeOn(this.#options.signal);
    if (newSockets.hasSubscribers) newSockets.publish({ socket: this });
  }

  /** Sets the mark of later sends. */
  setEcn(ecn: Ecn): void {
    this.#ecn = this.#core.checkCarries(checkEcn(ecn));
  }

  bind(port?: number, address?: string, callback?: () => void): this;
  bind(port?: number | BindOptions, callback?: () => void): this;
  bind(callback?: () => void): this;
  bind(...args: unknown[]): this {
    this.#checkUnbound();
    const [first, second] = args.map((arg) => (typeof arg === 'function' ? undefined : arg));
    const given = typeof first === 'object' && first !== null ? first : { port: first, address: second };
    if ('recvStart' in given)
      throw codedError(
        'ERR_INVALID_ARG_VALUE',
        "Bind to a port or to { fd }, not to one of Node's handles",
        TypeError,
      );
    const { port, address, fd = 0 } = given as BindOptions;
    const adopted = fd > 0 && (fd | 0) === fd ? this.#open(fd) : undefined;
    this.#binding = 'binding';
    const callback = args.at(-1);
    if (typeof callback === 'function') afterBind(this, () => callback.call(this));
    if (adopted) this.#listen();
    else {
      this.#lookup(address || this.#wildcard(), (error, ip) => {
        if (this.#core.isClosed) return;
        let channel: Channel;
        try {
          if (error) throw error;
          channel = this.#bindTo(Number(port) & MAX_PORT, ip);
        } catch (failure) {
          this.#binding = 'unbound';
          this.emit('error', failure as Error);
          return;
        }
        channel.whenReady(() => this.#listen());
      });
    }
    return this;
  }

  /** Binds at once or throws. 'listening' follows on the next tick. */
  bindSync(options: Pick<BindOptions, 'port' | 'address'> = {}): AddressInfo {
    this.#checkUnbound();
    if (typeof options !== 'object' || options === null || Array.isArray(options))
      throw invalidType('options', 'an object', options);
    const port = checkPort(options.port ?? 0, 0);
    const channel = this.#bindTo(port, checkNumeric('options.address', options.address || this.#wildcard()));
    this.#binding = 'bound';
    channel.whenReady(() => this.#emitSoon('listening'));
    return this.address();
  }

  connect(port: number, address?: string, callback?: (error?: Error) => void): void;
  connect(port: number, callback: (error?: Error) => void): void;
  connect(port: number, second?: unknown, third?: (error?: Error) => void): void {
    const remotePort = checkPort(port);
    const callback = typeof second === 'function' ? (second as typeof third) : third;
    const host = second === undefined || typeof second === 'function' ? '' : checkString('address', second);
    if (this.#connecting || this.#remote) throw alreadyConnected();
    if (this.#core.isClosed) throw notRunning();
    this.#connecting = true;
    this.#whenBound(() => {
      if (callback) this.once('connect', callback);
      this.#lookup(host, (error, ip) => {
        if (this.#core.isClosed) return;
        const finish = (failure?: Error): void => {
          this.#connecting = false;
          if (failure && callback) this.off('connect', callback);
          if (failure) this.#report(failure, callback);
          else process.nextTick(() => this.emit('connect'));
        };
        if (error) finish(error);
        else this.#connectTo(remotePort, ip, host, finish);
      });
    });
  }

  /** Connects at once or throws. 'connect' follows on the next tick. */
  connectSync(port: number, address?: string): void {
    if (this.#core.isClosed) throw notRunning();
    const remotePort = checkPort(port);
    if (this.#connecting || this.#remote) throw alreadyConnected();
    const ip = checkNumeric('address', (address ?? '') === '' ? this.#loopback() : address);
    if (this.#binding !== 'bound') this.bindSync();
    // On node:dgram the reason for a failure comes too late.
    let failure: Error | undefined;
    this.#connectTo(remotePort, ip, ip, (error) => {
      failure = error;
    });
    if (!this.#remote) throw failure ?? systemError(EINVAL, 'connect', ip, remotePort);
    this.#emitSoon('connect');
  }

  disconnect(): void {
    if (!this.#remote || !this.#core.channel) throw notConnected();
    checked(this.#core.channel.flushed().disconnect(), 'connect');
    this.#remote = undefined;
  }

  remoteAddress(): AddressInfo {
    if (this.#core.isClosed) throw notRunning();
    if (!this.#remote || !this.#core.channel) throw notConnected();
    return this.#core.channel.remoteAddress();
  }

  send(message: Message, ...args: SendArguments): void {
    this.#send(parseSend(message, args, this.#remote !== undefined), this.#ecn);
  }

  /** Like `send`, with a mark for this datagram alone. */
  sendMarked(ecn: Ecn, message: Message, ...args: SendArguments): void {
    const mark = this.#core.checkCarries(checkEcn(ecn));
    this.#send(parseSend(message, args, this.#remote !== undefined), mark);
  }

  /** The old form of `send`, with every argument but the callback required. */
  sendto(
    message: Message,
    offset: number,
    length: number,
    port: number,
    address: string,
    callback?: SendCallback,
  ): void {
    checkIsNumber('offset', offset);
    checkIsNumber('length', length);
    this.send(
      message,
      offset,
      length,
      checkIsNumber('port', port),
      checkString('address', address),
      callback,
    );
  }

  close(callback?: () => void): this {
    if (typeof callback === 'function') this.on('close', callback);
    if (!this.#waiting.isEmpty) {
      this.#waiting.add(() => this.#core.isClosed || this.close());
      return this;
    }
    if (this.#core.isClosed) throw notRunning();
    this.#core.close(() => this.emit('close'));
    return this;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (!this.#core.isClosed) await new Promise<void>((resolve) => this.close(resolve));
  }

  /** An adopted IPv4 descriptor overrules the type, or the socket could not answer what it receives. */
  #ipv6(): boolean {
    return this.type === 'udp6' && (this.#core.channel?.ipv6 ?? true);
  }

  #wildcard(): string {
    return this.#ipv6() ? '::' : '0.0.0.0';
  }

  #loopback(): string {
    return this.#ipv6() ? '::1' : '127.0.0.1';
  }

  #checkUnbound(): void {
    if (this.#core.isClosed) throw notRunning();
    if (this.#binding !== 'unbound') throw alreadyBound();
  }

  #closeOn(signal: AbortSignal): void {
    if (signal.aborted) {
      this.close();
      return;
    }
    const listener = addAbortListener(signal, () => this.#core.isClosed || this.close());
    this.once('close', () => listener[Symbol.dispose]());
  }

  #lookup(host: string | undefined, callback: LookupCallback): void {
    const lookup: Lookup = this.#options.lookup ?? dns.lookup;
    lookup(host || this.#loopback(), (this.#ipv6() ? 6 : 4) as Parameters<Lookup>[1], callback);
  }

  /** As in node:dgram, a udp6 socket takes an IPv4 address only in its mapped form. An adopted one may be of either type. */
  #peer(port: number, ip: unknown): EndpointPeer | undefined {
    if (typeof ip !== 'string' || (this.#ipv6() && !ip.includes(':'))) return undefined;
    return parsePeer(port, ip, this.#core.channel?.ipv6 ?? this.#ipv6());
  }

  #bindTo(port: number, ip: string): Channel {
    const { channel } = this.#core;
    // Joining a group has bound the socket already, to a port of the system's choice.
    if (channel && port === 0 && ip === this.#wildcard()) return channel;
    const local = this.#peer(port, ip);
    if (!local || channel) throw systemError(EINVAL, 'bind', ip, port);
    return this.#open(local);
  }

  #open(place: ChannelPlace): Channel {
    if (this.#core.channel) throw alreadyBound();
    return this.#core.open(place, this.#options, {
      takesBatches: false,
      onReceive: (batch, index) => this.#deliver(batch, index),
      onReceiveError: (error) => this.emit('error', error),
      // node:dgram tells only a callback what the kernel refused. A full queue is ours to report.
      onSendError: (errno, to, isOverflow) => {
        if (isOverflow)
          this.#core.context.runInAsyncScope(() =>
            this.#report(systemError(errno, 'send', to.address, to.port)),
          );
      },
    });
  }

  #listen(): void {
    if (this.#core.isClosed) return;
    this.#binding = 'bound';
    this.emit('listening');
  }

  #emitSoon(event: 'listening' | 'connect'): void {
    process.nextTick(() => this.#core.isClosed || this.emit(event));
  }

  #whenBound(call: () => void): void {
    if (this.#binding === 'unbound') this.bind();
    if (this.#binding === 'bound') call();
    else this.#waiting.add(() => this.#core.isClosed || call());
  }

  #connectTo(port: number, ip: string, host: string, done: (failure?: Error) => void): void {
    const peer = this.#peer(port, ip);
    if (!peer || !this.#core.channel) done(systemError(EINVAL, 'connect', host, port));
    else if (isListed(this.#options.sendBlockList, ip)) done(blocked(ip));
    else {
      this.#core.channel.connect(peer, (errno) => {
        if (errno === 0) this.#remote = peer;
        done(errno === 0 ? undefined : systemError(errno, 'connect', host, port));
      });
    }
  }

  #send(request: SendRequest, ecn: Ecn): void {
    if (this.#core.isClosed) throw notRunning();
    const tos = tosOf(this.#core.dscp, ecn);
    if (this.#binding === 'bound') this.#route(request, tos);
    else this.#whenBound(() => this.#route(request, tos));
  }

  #route(request: SendRequest, tos: number): void {
    const { port, address, callback } = request;
    // A numeric address needs no look-up, unless the program wants to see every one.
    const known =
      port === undefined
        ? this.#remote
        : !this.#options.lookup && this.#peer(port, address || this.#loopback());
    if (known) {
      this.#transmit(request, known, tos);
      return;
    }
    this.#lookup(address, (error, ip) => {
      if (error) this.#report(error, callback);
      else if (!this.#core.isClosed) this.#transmit(request, this.#peer(port as number, ip), tos);
    });
  }

  #transmit(request: SendRequest, to: EndpointPeer | undefined, tos: number): void {
    const receipt = request.callback && new CallbackReceipt(request);
    const sender = this.#core.channel?.sender;
    if (!to) receipt?.settle(EINVAL);
    else if (isListed(this.#options.sendBlockList, to.address)) {
      if (receipt) this.#report(blocked(to.address), request.callback);
    } else if (receipt && request.port === undefined) {
      // An ICMP error fails a connected socket's next send. Only a datagram that goes alone gets to hear of it.
      sender?.flush();
      sender?.send(request.bytes, to, tos, receipt);
      sender?.flush();
    } else sender?.send(request.bytes, to, tos, receipt);
  }

  #report(error: Error, callback?: (error: Error, bytes: number) => void): void {
    process.nextTick(callback ?? (() => this.emit('error', error)), error);
  }

  #deliver(batch: ReceivedBatch, i: number): void {
    const { address, family, port } = batch.peer(i);
    if (isListed(this.#options.receiveBlockList, address)) return;
    const size = batch.lengths[i];
    const source = batch.view(i);
    const message = this.#options.ownBuffers === false ? pooledCopy(source) : ownCopy(source);
    const receivedAt = batch.receivedAt(i);
    this.emit('message', message, {
      address,
      family,
      port,
      size,
      ecn: batch.ecn(i),
      dscp: batch.dscp(i),
      receivedAt,
    });
  }
}

descendFromDgram(Socket);

/** Takes the place of `createSocket` of node:dgram. */
export function createSocket(options: SocketOptions | SocketType, listener?: MessageListener): Socket {
  return new Socket(options, listener);
}
