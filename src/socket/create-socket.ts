import dns from 'node:dns';
import { addAbortListener, type EventEmitter, errorMonitor } from 'node:events';
import type { AddressInfo } from 'node:net';
import { loopAddon } from '../addon/index.js';
import { codedError } from '../errors.js';
import { Ecn } from '../marks.js';
import { Channel } from './channel.js';
import type {
  BindOptions,
  LookupCallback,
  MessageListener,
  RemoteInfo,
  SocketEvents,
  SocketOptions,
} from './dgram-types.js';
import type { ReceivedBatch } from './inbox.js';
import { pooledCopy } from './message-pool.js';
import { type EndpointPeer, parsePeer } from './peer.js';
import {
  alreadyConnected,
  CallbackReceipt,
  type Message,
  parseSend,
  type SendCallback,
  type SendRequest,
} from './send-request.js';
import { SocketBase } from './socket-base.js';
import { checked, EINVAL, systemError } from './system-error.js';
import { checkEcn, tosOf } from './tos.js';
import {
  checkPort,
  checkSocketType,
  checkString,
  checkUint32,
  invalidType,
  MAX_PORT,
  notRunning,
} from './validate.js';

export type { BindOptions, RemoteInfo, SocketOptions };

type SendArguments =
  | [callback?: SendCallback]
  | [port: number, callback?: SendCallback]
  | [port: number | undefined, address: string | undefined, callback?: SendCallback]
  | [offset: number, length: number, callback?: SendCallback]
  | [offset: number, length: number, port: number, callback?: SendCallback]
  | [
      offset: number,
      length: number,
      port: number | undefined,
      address: string | undefined,
      callback?: SendCallback,
    ];

const notConnected = (): Error => codedError('ERR_SOCKET_DGRAM_NOT_CONNECTED', 'Not connected');
const blocked = (address: string): Error => codedError('ERR_IP_BLOCKED', `IP address ${address} is blocked`);

/** A socket of node:dgram that also sets and reads ECN marks. */
export class Socket extends SocketBase<SocketEvents> {
  readonly type: 'udp4' | 'udp6';
  readonly #options: SocketOptions;
  readonly #ipv6: boolean;
  #binding: 'unbound' | 'binding' | 'bound' = 'unbound';
  #connecting = false;
  #remote: EndpointPeer | undefined;
  /** The calls that wait for the socket to be bound. */
  #waiting: (() => void)[] | undefined;
  #ecn: Ecn = Ecn.NotEct;

  /** @internal */
  constructor(options: SocketOptions) {
    super();
    loopAddon();
    const { lookup, signal, recvBufferSize, sendBufferSize } = options;
    if (recvBufferSize) checkUint32('options.recvBufferSize', recvBufferSize);
    if (sendBufferSize) checkUint32('options.sendBufferSize', sendBufferSize);
    if (lookup !== undefined && typeof lookup !== 'function')
      throw invalidType('lookup', 'a function', lookup);
    for (const name of ['receiveBlockList', 'sendBlockList'] as const) {
      const list = options[name];
      if (list && typeof list.check !== 'function') throw invalidType(name, 'a net.BlockList', list);
    }
    this.type = checkSocketType(options.type);
    this.#ipv6 = this.type === 'udp6';
    this.#options = { ...options };
    if (signal !== undefined) this.#closeOn(signal);
  }

  /** Sets the mark of later sends. */
  setEcn(ecn: Ecn): void {
    this.#ecn = checkEcn(ecn);
  }

  bind(port?: number, address?: string, callback?: () => void): this;
  bind(port?: number | BindOptions, callback?: () => void): this;
  bind(callback: () => void): this;
  bind(...args: unknown[]): this {
    if (this.isClosed) throw notRunning();
    if (this.#binding !== 'unbound') throw codedError('ERR_SOCKET_ALREADY_BOUND', 'Socket is already bound');
    const [first, second] = args.map((arg) => (typeof arg === 'function' ? undefined : arg));
    const given = typeof first === 'object' && first !== null ? first : { port: first, address: second };
    const { port, address, fd } = given as BindOptions & { fd?: number };
    if ((fd !== undefined && fd > 0) || 'recvStart' in given) {
      throw codedError(
        'ERR_INVALID_ARG_VALUE',
        'Bind to a port: a descriptor or handle cannot be adopted',
        TypeError,
      );
    }
    this.#binding = 'binding';
    const callback = args.at(-1);
    if (typeof callback === 'function') this.#afterBind(() => callback.call(this));
    this.#lookup(address || this.#wildcard, (error, ip) => {
      if (this.isClosed) return;
      const failure = error ?? this.#open(Number(port) & MAX_PORT, ip);
      this.#binding = failure ? 'unbound' : 'bound';
      if (failure) this.emit('error', failure);
      else this.emit('listening');
    });
    return this;
  }

  connect(port: number, address?: string, callback?: (error?: Error) => void): void;
  connect(port: number, callback: (error?: Error) => void): void;
  connect(port: number, second?: unknown, third?: (error?: Error) => void): void {
    const remotePort = checkPort(port);
    const callback = typeof second === 'function' ? (second as typeof third) : third;
    const host = second === undefined || typeof second === 'function' ? '' : checkString('address', second);
    if (this.#connecting || this.#remote) throw alreadyConnected();
    if (this.isClosed) throw notRunning();
    this.#connecting = true;
    this.#whenBound(() => {
      if (callback) this.once('connect', callback);
      this.#lookup(host, (error, ip) => {
        if (this.isClosed) return;
        this.#connecting = false;
        const failure = error ?? this.#connectTo(remotePort, ip, host);
        if (failure && callback) this.off('connect', callback);
        if (failure) this.#report(failure, callback);
        else process.nextTick(() => this.emit('connect'));
      });
    });
  }

  disconnect(): void {
    if (!this.#remote || !this.channel) throw notConnected();
    checked(this.channel.flushed().disconnect(), 'connect');
    this.#remote = undefined;
  }

  remoteAddress(): AddressInfo {
    if (this.isClosed) throw notRunning();
    if (!this.#remote) throw notConnected();
    const { address, family, port } = this.#remote;
    return { address, family, port };
  }

  send(message: Message, ...args: SendArguments): void {
    this.#send(parseSend(message, args, this.#remote !== undefined), this.#ecn);
  }

  /** Like `send`, with a mark for this datagram alone. */
  sendMarked(ecn: Ecn, message: Message, ...args: SendArguments): void {
    this.#send(parseSend(message, args, this.#remote !== undefined), checkEcn(ecn));
  }

  close(callback?: () => void): this {
    if (typeof callback === 'function') this.on('close', callback);
    if (this.#waiting) {
      this.#waiting.push(() => this.close());
      return this;
    }
    if (this.isClosed) throw notRunning();
    this.detach();
    process.nextTick(() => this.emit('close'));
    return this;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    if (!this.isClosed) await new Promise<void>((resolve) => this.close(resolve));
  }

  /** @internal */
  protected override bindForMembership(): void {
    const failure = this.channel ? undefined : this.#open(0, this.#wildcard);
    if (failure) throw failure;
  }

  get #wildcard(): string {
    return this.#ipv6 ? '::' : '0.0.0.0';
  }

  #closeOn(signal: AbortSignal): void {
    if (typeof signal !== 'object' || signal === null || !('aborted' in signal)) {
      throw invalidType('options.signal', 'an AbortSignal', signal);
    }
    if (signal.aborted) {
      this.close();
      return;
    }
    const listener = addAbortListener(signal, () => this.isClosed || this.close());
    this.once('close', () => listener[Symbol.dispose]());
  }

  #lookup(host: string | undefined, callback: LookupCallback): void {
    const lookup = this.#options.lookup ?? dns.lookup;
    lookup(host || (this.#ipv6 ? '::1' : '127.0.0.1'), this.#ipv6 ? 6 : 4, callback);
  }

  /** As in node:dgram, an IPv6 socket takes an IPv4 address only in its mapped form. */
  #peer(port: number, ip: unknown): EndpointPeer | undefined {
    if (typeof ip !== 'string' || (this.#ipv6 && !ip.includes(':'))) return undefined;
    return parsePeer(port, ip, this.#ipv6);
  }

  #isListed(list: SocketOptions['sendBlockList'], address: string): boolean {
    return Boolean(list?.check(address, this.#ipv6 ? 'ipv6' : 'ipv4'));
  }

  #open(port: number, ip: string): Error | undefined {
    const local = this.#peer(port, ip);
    // Joining a group has bound the socket already, to a port of the system's choice.
    if (this.channel && port === 0 && ip === this.#wildcard) return undefined;
    if (!local || this.channel) return systemError(EINVAL, 'bind', ip, port);
    let channel: Channel;
    try {
      channel = new Channel(local, this.#options, {
        takesBatches: false,
        onReceive: (batch, index) => this.#deliver(batch, index),
        onReceiveError: (error) => this.emit('error', error),
        // node:dgram tells only a callback what the kernel refused. A full queue is ours to report.
        onSendError: (errno, to, isOverflow) => {
          if (isOverflow) this.#report(systemError(errno, 'send', to.address, to.port));
        },
      });
    } catch (error) {
      return error as Error;
    }
    this.attach(channel, this.#options);
    return undefined;
  }

  /** Runs one of the two, according to how the bind under way ends. */
  #afterBind(onBound: () => void, onFailed?: () => void): void {
    const events = this as EventEmitter;
    const succeed = (): void => {
      events.off(errorMonitor, fail);
      onBound();
    };
    const fail = (): void => {
      events.off('listening', succeed);
      onFailed?.();
    };
    events.once('listening', succeed).once(errorMonitor, fail);
  }

  #whenBound(call: () => void): void {
    if (this.#binding === 'unbound') this.bind();
    if (this.#binding === 'bound') {
      call();
      return;
    }
    if (!this.#waiting) {
      const waiting: (() => void)[] = [];
      this.#waiting = waiting;
      this.#afterBind(
        () => {
          this.#waiting = undefined;
          for (const next of waiting) if (!this.isClosed) next();
        },
        () => {
          this.#waiting = undefined;
          this.#connecting = false;
        },
      );
    }
    this.#waiting.push(call);
  }

  #connectTo(port: number, ip: string, host: string): Error | undefined {
    const peer = this.#peer(port, ip);
    if (peer && this.#isListed(this.#options.sendBlockList, ip)) return blocked(ip);
    const errno = peer && this.channel ? this.channel.flushed().connect(peer.toWords()) : EINVAL;
    if (errno < 0) return systemError(errno, 'connect', host, port);
    this.#remote = peer;
    return undefined;
  }

  #send(request: SendRequest, ecn: Ecn): void {
    if (this.isClosed) throw notRunning();
    const tos = tosOf(this.dscp, ecn);
    if (this.#binding === 'bound') this.#route(request, tos);
    else this.#whenBound(() => this.#route(request, tos));
  }

  #route(request: SendRequest, tos: number): void {
    const { port, address, callback } = request;
    // A numeric address needs no look-up, unless the program wants to see every one.
    const known = port === undefined ? this.#remote : !this.#options.lookup && this.#peer(port, address);
    if (known) {
      this.#transmit(request, known, tos);
      return;
    }
    this.#lookup(address, (error, ip) => {
      if (error) this.#report(error, callback);
      else if (!this.isClosed) this.#transmit(request, this.#peer(port as number, ip), tos);
    });
  }

  #transmit(request: SendRequest, to: EndpointPeer | undefined, tos: number): void {
    const receipt = request.callback && new CallbackReceipt(request);
    if (!to) receipt?.settle(EINVAL);
    else if (!this.#isListed(this.#options.sendBlockList, to.address)) {
      this.channel?.sender.send(request.bytes, to, tos, receipt);
    } else if (receipt) this.#report(blocked(to.address), request.callback);
  }

  #report(error: Error, callback?: (error: Error, bytes: number) => void): void {
    process.nextTick(callback ?? (() => this.emit('error', error)), error);
  }

  #deliver(batch: ReceivedBatch, i: number): void {
    const { address, family, port } = batch.peer(i);
    if (this.#isListed(this.#options.receiveBlockList, address)) return;
    const size = batch.lengths[i];
    const start = batch.offsets[i];
    const message = this.#options.ownBuffers
      ? Buffer.from(new Uint8Array(batch.bytes.subarray(start, start + size)).buffer)
      : pooledCopy(batch.bytes, start, size);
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

/** Takes the place of `createSocket` of node:dgram. */
export function createSocket(options: SocketOptions | 'udp4' | 'udp6', listener?: MessageListener): Socket {
  const socket = new Socket(typeof options === 'object' && options !== null ? options : { type: options });
  if (typeof listener === 'function') socket.on('message', listener);
  return socket;
}
