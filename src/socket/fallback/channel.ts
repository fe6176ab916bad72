import dgram from 'node:dgram';
import type { AddressInfo } from 'node:net';
import type { SocketOption } from '../../addon/socket.js';
import type { Channel, ChannelOptions, ChannelOwner, ChannelPlace, Controls } from '../channel.js';
import type { Receipt } from '../native/outbox.js';
import { isQueueFull, MAX_UDP_BYTES, settleSend } from '../native/sender.js';
import { type EndpointPeer, parsePeer } from '../peer.js';
import { EMSGSIZE, ENOBUFS, ENOTSUP, errnoOf, systemError } from '../system-error.js';
import { LoneDatagram } from './lone-datagram.js';

/** Taken now, for a program may go on to put our socket in its place. */
const NodeSocket = dgram.Socket as new (options: dgram.SocketOptions) => dgram.Socket;

/** Addresses are numeric here. Answering at once makes `bind`, `connect` and `send` act at once. */
const lookup: dgram.SocketOptions['lookup'] = (address, _, callback) =>
  callback(null, address, address.includes(':') ? 6 : 4);

const SETTERS: { [name in SocketOption]?: (socket: dgram.Socket, value: number) => void } = {
  broadcast: (socket, value) => socket.setBroadcast(value !== 0),
  multicastLoopback: (socket, value) => socket.setMulticastLoopback(value !== 0),
  multicastTtl: (socket, value) => socket.setMulticastTTL(value),
  recvBufferSize: (socket, value) => socket.setRecvBufferSize(value),
  sendBufferSize: (socket, value) => socket.setSendBufferSize(value),
  ttl: (socket, value) => socket.setTTL(value),
};

declare const Bun: {
  udpSocket(options: { hostname: string; port: number }): Promise<{ port: number; close(): void }>;
  peek<T>(settled: Promise<T>): T;
};

/** Bun's node:dgram tells its port a microtask after `bind`, so the system's choice is made beforehand. */
function choosePort({ address, port }: EndpointPeer): number {
  if (port !== 0 || typeof Bun === 'undefined') return port;
  const trial = Bun.peek(Bun.udpSocket({ hostname: address, port }));
  const chosen = trial.port;
  trial.close();
  return chosen;
}

/** A channel on node:dgram, for where the addon has no sockets. It carries no marks. */
export class DgramChannel implements Channel, Controls {
  readonly ecnMode = undefined;
  readonly kernelDrops = undefined;
  readonly sender = this;
  readonly ipv6: boolean;
  readonly boundAddress: string | undefined;
  readonly #socket: dgram.Socket;
  readonly #owner: ChannelOwner;
  readonly #address: AddressInfo;
  /** The calls that wait for 'listening'. */
  #early: (() => void)[] | undefined = [];
  #remote: EndpointPeer | undefined;

  constructor(local: ChannelPlace, options: ChannelOptions, owner: ChannelOwner) {
    if (typeof local === 'number') throw systemError(ENOTSUP, 'open');
    const { address, family } = local;
    const { reuseAddr, reusePort, ipv6Only, dontFragment } = options;
    // Only Bun on Linux has reusePort. Elsewhere it would be ignored.
    if (dontFragment !== undefined || (reusePort && !(process.versions.bun && process.platform === 'linux')))
      throw systemError(ENOTSUP, 'bind', address, local.port);
    this.ipv6 = family === 'IPv6';
    this.boundAddress = local.isOneAddress ? address : undefined;
    this.#owner = owner;
    const type = this.ipv6 ? 'udp6' : 'udp4';
    this.#socket = new NodeSocket({ type, reuseAddr, ipv6Only, lookup, ...{ reusePort } });
    this.#address = { address, family, port: this.#bind(local) };
    this.#socket.on('error', (error) => owner.onReceiveError(error));
    this.#socket.on('message', (bytes, from) => {
      const peer = parsePeer(from.port, from.address, this.ipv6);
      if (peer) owner.onReceive(new LoneDatagram(bytes, peer, this.boundAddress), 0);
    });
  }

  /** Deno lacks these two methods. */
  get queuedBytes(): number {
    return this.#socket.getSendQueueSize?.() ?? 0;
  }

  get queuedDatagrams(): number {
    return this.#socket.getSendQueueCount?.() ?? 0;
  }

  whenReady(callback: () => void): void {
    if (this.#early) this.#early.push(callback);
    else callback();
  }

  address(): AddressInfo {
    return this.#early ? { ...this.#address } : this.#socket.address();
  }

  remoteAddress(): AddressInfo {
    const { address, family, port } = this.#remote as EndpointPeer;
    return this.#early ? { address, family, port } : this.#socket.remoteAddress();
  }

  send(bytes: Uint8Array, to: EndpointPeer, _tos: number, receipt?: Receipt): void {
    if (to.localAddress !== undefined) settleSend(this.#owner, ENOTSUP, to, receipt);
    else if (bytes.length > MAX_UDP_BYTES) settleSend(this.#owner, EMSGSIZE, to, receipt);
    else if (isQueueFull(this, bytes.length)) settleSend(this.#owner, ENOBUFS, to, receipt, true);
    else {
      const copy = Buffer.from(bytes);
      const done = (error: Error | null): void =>
        settleSend(this.#owner, error ? errnoOf(error) : 0, to, receipt);
      if (this.#remote) this.whenReady(() => this.#socket.send(copy, done));
      else this.whenReady(() => this.#socket.send(copy, to.port, to.addressFor(this.ipv6), done));
    }
  }

  reserve(): undefined {}

  flush(): void {}

  flushed(): Controls {
    return this;
  }

  connect(to: EndpointPeer, done: (errno: number) => void): void {
    const onResult = (error?: Error): void => error && done(errnoOf(error));
    const errno = this.#attempt((socket) => {
      socket.connect(to.port, to.addressFor(this.ipv6), onResult);
      // This throws after a failure, whose reason comes a tick later.
      socket.remoteAddress();
    });
    if (errno < 0) return;
    this.#remote = to;
    done(0);
  }

  disconnect(): number {
    this.#remote = undefined;
    return this.#attempt((socket) => socket.disconnect());
  }

  setOption(name: SocketOption, value: number): number {
    const set = SETTERS[name];
    return set ? this.#attempt((socket) => set(socket, value)) : ENOTSUP;
  }

  getOption(name: SocketOption): number {
    try {
      return name === 'recvBufferSize' ? this.#socket.getRecvBufferSize() : this.#socket.getSendBufferSize();
    } catch (error) {
      return errnoOf(error);
    }
  }

  setMembership(join: boolean, group: string, multicastInterface: string, source: string): number {
    const via = multicastInterface || undefined;
    return this.#attempt((socket) => {
      if (source === '') socket[join ? 'addMembership' : 'dropMembership'](group, via);
      else socket[join ? 'addSourceSpecificMembership' : 'dropSourceSpecificMembership'](source, group, via);
    });
  }

  setMulticastInterface(multicastInterface: string): number {
    return this.#attempt((socket) => socket.setMulticastInterface(multicastInterface));
  }

  setReferenced(referenced: boolean): void {
    this.#socket[referenced ? 'ref' : 'unref']();
  }

  close(onSettled?: () => void): void {
    this.#socket.removeAllListeners('message');
    this.whenReady(() => this.#socket.close(onSettled));
  }

  /** Returns the port. */
  #bind(local: EndpointPeer): number {
    const socket = this.#socket;
    const fail = (error: Error): never => {
      throw error;
    };
    socket.once('listening', () => {
      const early = this.#early ?? [];
      this.#early = undefined;
      for (const call of early) call();
    });
    try {
      const port = choosePort(local);
      socket.once('error', fail).bind({ address: local.address, port, exclusive: true }).off('error', fail);
      return this.#early ? port : socket.address().port;
    } catch (error) {
      socket.close();
      throw systemError(errnoOf(error), 'bind', local.address, local.port);
    }
  }

  /** Returns 0 or a negated errno. The failure of a call that had to wait becomes an event. */
  #attempt(call: (socket: dgram.Socket) => void): number {
    const isEarly = this.#early !== undefined;
    let errno = 0;
    this.whenReady(() => {
      try {
        call(this.#socket);
      } catch (error) {
        if (isEarly) process.nextTick(() => this.#owner.onReceiveError(error as Error));
        else errno = errnoOf(error);
      }
    });
    return errno;
  }
}
