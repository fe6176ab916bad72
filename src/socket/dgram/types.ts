import type { LookupOneOptions } from 'node:dns';
import type { Ecn } from '../../marks.js';
import type { CommonSocketOptions } from '../socket-base.js';

export type SocketType = 'udp4' | 'udp6';

/** `Buffer<ArrayBuffer>`, where @types/node is new enough to say so. */
export type MessageBuffer = ReturnType<typeof Buffer.alloc>;

export type LookupCallback = (error: Error | null, address: string, family?: number) => void;

/** Node passes the family as a number, while its types promise options. A function written for either fits. */
export type Lookup = (hostname: string, family: (4 | 6) & LookupOneOptions, callback: LookupCallback) => void;

export interface SocketOptions extends CommonSocketOptions {
  type: SocketType;
  /** With false, messages share ArrayBuffers as those of `Buffer.allocUnsafe` do, which costs less. */
  ownBuffers?: boolean | undefined;
  /** Takes the place of `dns.lookup`. */
  lookup?: Lookup | undefined;
  signal?: AbortSignal | undefined;
  receiveBlockList?: AddressFilter | undefined;
  sendBlockList?: AddressFilter | undefined;
}

/** The part of `net.BlockList` that a socket uses. */
export interface AddressFilter {
  check(address: string, family: 'ipv4' | 'ipv6'): boolean;
}

export interface BindOptions {
  port?: number | undefined;
  address?: string | undefined;
  /** Accepted for compatibility: a socket is always exclusive. */
  exclusive?: boolean | undefined;
  /** A UDP socket to take over, such as one that systemd has passed. */
  fd?: number | undefined;
}

export interface RemoteInfo {
  address: string;
  family: 'IPv4' | 'IPv6';
  port: number;
  size: number;
  /** `undefined` if the system did not tell, which is not the same as Not-ECT. */
  ecn: Ecn | undefined;
  dscp: number | undefined;
  /** When the kernel received it, in milliseconds on the scale of `performance.now()`. */
  receivedAt: number;
}

export type MessageListener = (message: MessageBuffer, rinfo: RemoteInfo) => void;

/** A subclass or a program may emit events of its own. */
// biome-ignore lint/suspicious/noExplicitAny: node:dgram's types take any listener for them.
export type AnyEvents = Record<string | symbol, any[]>;

export interface SocketEvents {
  listening: [];
  connect: [];
  message: Parameters<MessageListener>;
  error: [error: Error];
  close: [];
}

export type ListenerOf<Event extends keyof SocketEvents> = (...args: SocketEvents[Event]) => void;
export type AnyListener = (...args: AnyEvents[string]) => void;
