import { EventEmitter } from 'node:events';
import type { AddressInfo } from 'node:net';
import type { SocketOption } from '../addon/socket.js';
import { codedError } from '../errors.js';
import type { EcnMode } from '../marks.js';
import { systemEcnMode } from './capability.js';
import type { Channel } from './channel.js';
import { checked, EBADF, EINVAL, systemError } from './system-error.js';
import { checkDscp } from './tos.js';
import { checkIsNumber, checkString, notRunning } from './validate.js';

/** The options that both kinds of socket take. */
export interface CommonSocketOptions {
  reuseAddr?: boolean;
  /** Lets sockets of several threads or processes share the port, each with its share of the peers. Linux only. */
  reusePort?: boolean;
  ipv6Only?: boolean;
  recvBufferSize?: number;
  sendBufferSize?: number;
  /** Whether to use GSO and GRO where the kernel has them. The default is true. */
  offload?: boolean;
}

const MAX_TTL = 255;
const MAX_INT32 = 2 ** 31 - 1;

/** The settings and figures that both kinds of socket have. Those of node:dgram behave as they do there. */
export abstract class SocketBase<
  Events extends Record<keyof Events, unknown[]>,
> extends EventEmitter<Events> {
  /** @internal Present from binding until closing. */
  protected channel: Channel | undefined;
  /** @internal */
  protected isClosed = false;
  /** @internal */
  protected dscp = 0;
  #referenced = true;
  #ecnMode: { value: EcnMode | undefined } | undefined;

  /** What this socket can do with marks, going by what the system accepted. `undefined` means nothing. */
  get ecnMode(): EcnMode | undefined {
    return this.#ecnMode ? this.#ecnMode.value : systemEcnMode();
  }

  /** How often the receive buffer was full, counting a GRO train once. Known on Linux, while the socket is bound. */
  get kernelDrops(): number | undefined {
    return this.channel?.native.receiveDrops();
  }

  /** Sets the DSCP, from 0 to 63, of later sends. */
  setDscp(dscp: number): void {
    this.dscp = checkDscp(dscp);
  }

  address(): AddressInfo {
    return this.#bound('getsockname').address();
  }

  ref(): this {
    this.#referenced = true;
    this.channel?.setReferenced(true);
    return this;
  }

  unref(): this {
    this.#referenced = false;
    this.channel?.setReferenced(false);
    return this;
  }

  /** The bytes that wait because the kernel's send buffer is full. */
  getSendQueueSize(): number {
    return this.channel?.sender.queuedBytes ?? 0;
  }

  getSendQueueCount(): number {
    return this.channel?.sender.queuedDatagrams ?? 0;
  }

  setBroadcast(flag: boolean): void {
    this.#setOption('broadcast', flag ? 1 : 0, 'setBroadcast');
  }

  setTTL(ttl: number): number {
    if (!(checkIsNumber('ttl', ttl) >= 1 && ttl <= MAX_TTL)) throw systemError(EINVAL, 'setTTL');
    this.#setOption('ttl', ttl, 'setTTL');
    return ttl;
  }

  setMulticastTTL(ttl: number): number {
    if (checkIsNumber('ttl', ttl) < -1 || ttl > MAX_TTL) throw systemError(EINVAL, 'setMulticastTTL');
    this.#setOption('multicastTtl', ttl, 'setMulticastTTL');
    return ttl;
  }

  setMulticastLoopback(flag: boolean): boolean {
    this.#setOption('multicastLoopback', flag ? 1 : 0, 'setMulticastLoopback');
    return flag;
  }

  setMulticastInterface(multicastInterface: string): void {
    checkString('multicastInterface', multicastInterface);
    const syscall = 'setMulticastInterface';
    checked(this.#bound(syscall).flushed().setMulticastInterface(multicastInterface), syscall);
  }

  addMembership(group: string, multicastInterface?: string): void {
    this.#setMembership('addMembership', true, group, multicastInterface);
  }

  dropMembership(group: string, multicastInterface?: string): void {
    this.#setMembership('dropMembership', false, group, multicastInterface);
  }

  addSourceSpecificMembership(source: string, group: string, multicastInterface?: string): void {
    checkString('source', source);
    this.#setMembership(
      'addSourceSpecificMembership',
      true,
      checkString('group', group),
      multicastInterface,
      source,
    );
  }

  dropSourceSpecificMembership(source: string, group: string, multicastInterface?: string): void {
    checkString('source', source);
    this.#setMembership(
      'dropSourceSpecificMembership',
      false,
      checkString('group', group),
      multicastInterface,
      source,
    );
  }

  getRecvBufferSize(): number {
    return this.#bufferSize('recvBufferSize', 0);
  }

  getSendBufferSize(): number {
    return this.#bufferSize('sendBufferSize', 0);
  }

  setRecvBufferSize(size: number): void {
    this.#bufferSize('recvBufferSize', size);
  }

  setSendBufferSize(size: number): void {
    this.#bufferSize('sendBufferSize', size);
  }

  /** @internal */
  protected attach(channel: Channel, { recvBufferSize, sendBufferSize }: CommonSocketOptions): void {
    this.channel = channel;
    this.#ecnMode = { value: channel.ecnMode };
    channel.setReferenced(this.#referenced);
    if (recvBufferSize) this.setRecvBufferSize(recvBufferSize);
    if (sendBufferSize) this.setSendBufferSize(sendBufferSize);
  }

  /** @internal */
  protected detach(): void {
    this.isClosed = true;
    this.channel?.close();
    this.channel = undefined;
  }

  /** @internal A socket that can be unbound binds here, as joining a group needs a port. */
  protected bindForMembership(): void {}

  #bound(syscall: string): Channel {
    if (this.channel) return this.channel;
    throw this.isClosed ? notRunning() : systemError(EBADF, syscall);
  }

  #setOption(name: SocketOption, value: number, syscall: string): void {
    checked(this.#bound(syscall).flushed().setOption(name, value), syscall);
  }

  #setMembership(
    syscall: string,
    join: boolean,
    group: string,
    via: string | undefined,
    source?: string,
  ): void {
    if (this.isClosed) throw notRunning();
    if (!group) throw codedError('ERR_MISSING_ARGS', 'The multicast address must be specified', TypeError);
    if (source === '') throw systemError(EINVAL, syscall);
    this.bindForMembership();
    const native = this.#bound(syscall).flushed();
    checked(native.setMembership(join, String(group), String(via ?? ''), source ?? ''), syscall);
  }

  /** A size of 0 reads the setting, as in libuv. */
  #bufferSize(name: 'recvBufferSize' | 'sendBufferSize', size: number): number {
    if (typeof size !== 'number' || size >>> 0 !== size) {
      throw codedError('ERR_SOCKET_BAD_BUFFER_SIZE', 'Buffer size must be a positive integer', TypeError);
    }
    if (this.isClosed) throw notRunning();
    const native = this.channel?.native;
    let result = EBADF;
    if (size > MAX_INT32) result = EINVAL;
    else if (native) result = size === 0 ? native.getOption(name) : native.setOption(name, size);
    if (result >= 0) return result;
    const { code, errno, syscall, message } = systemError(result, name);
    const error = codedError('ERR_SOCKET_BUFFER_SIZE', `Could not get or set buffer size: ${message}`);
    throw Object.assign(error, { errno, syscall, info: { code, errno, syscall, message } });
  }
}
