import type { Ecn } from '../marks.js';
import type { CommonSocketOptions } from './socket-base.js';

export type LookupCallback = (error: Error | null, address: string) => void;

export interface SocketOptions extends CommonSocketOptions {
  type: 'udp4' | 'udp6';
  /** Takes the place of `dns.lookup`. */
  /** Give each message an ArrayBuffer of its own, as node:dgram does. It about doubles a message's cost. */
  ownBuffers?: boolean;
  lookup?(hostname: string, family: 4 | 6, callback: LookupCallback): void;
  signal?: AbortSignal;
  receiveBlockList?: AddressFilter;
  sendBlockList?: AddressFilter;
}

/** The part of `net.BlockList` that a socket uses. */
export interface AddressFilter {
  check(address: string, family: 'ipv4' | 'ipv6'): boolean;
}

export interface BindOptions {
  port?: number;
  address?: string;
  /** Accepted for compatibility: a socket is always exclusive. */
  exclusive?: boolean;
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

export type MessageListener = (message: Buffer, rinfo: RemoteInfo) => void;

export interface SocketEvents {
  listening: [];
  connect: [];
  message: Parameters<MessageListener>;
  error: [error: Error];
  close: [];
}
