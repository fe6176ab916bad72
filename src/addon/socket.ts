// The addon's socket. The layouts count 32-bit words, and mirror native/datagram_records.h.

/** Four words of address, with IPv4 held as ::ffff:a.b.c.d, then the port and the scope. */
export const ENDPOINT_WORDS = 6;
export const ENDPOINT_PORT = 4;
export const ENDPOINT_SCOPE = 5;

/** A datagram to send. It starts with its destination's endpoint. */
export const OUTGOING_WORDS = 11;
export const OUTGOING_OFFSET = 6;
export const OUTGOING_LENGTH = 7;
export const OUTGOING_TOS = 8;
export const OUTGOING_NEXT = 9;
export const OUTGOING_STATUS = 10;
export const NO_RECORD = -1;

/** A receive report has both clocks as doubles, then a record per slot that starts with the source's endpoint. */
export const REPORT_WALL_CLOCK_MS = 0;
export const REPORT_MONOTONIC_MS = 2;
export const REPORT_HEADER_WORDS = 4;
export const INCOMING_WORDS = 12;
export const INCOMING_LENGTH = 6;
export const INCOMING_SEGMENT_SIZE = 7;
export const INCOMING_TOS = 8;
export const INCOMING_WALL_CLOCK_MS = 10;
export const UNKNOWN_TOS = -1;

export const RECEIVE_SLOTS = 32;
export const RECEIVE_SLOT_BYTES = 65536 + 23 * 64;

export const READABLE = 1;
export const WRITABLE = 2;

export type SocketOption =
  | 'broadcast'
  | 'ipv6Only'
  | 'multicastLoopback'
  | 'multicastTtl'
  | 'recvBufferSize'
  | 'reuseAddr'
  | 'reusePort'
  | 'sendBufferSize'
  | 'ttl';

/** A negative result is an errno. No method keeps the memory that it is given. */
export interface NativeSocket {
  /**
   * `onReady` gets READABLE and WRITABLE bits. While it returns true or throws, it is called again with 0,
   * after ticks and microtasks have run. It is kept from the garbage collector until `close`.
   */
  open(ipv6: boolean, offload: boolean, onReady: (events: number) => boolean): number;
  setsTos(): boolean;
  readsTos(): boolean;
  /** Whether GSO is in use. */
  sendsTrains(): boolean;
  receiveDrops(): number | undefined;
  bind(endpoint: Int32Array): number;
  connect(endpoint: Int32Array): number;
  disconnect(): number;
  localEndpoint(out: Int32Array): number;
  setOption(name: SocketOption, value: number): number;
  getOption(name: SocketOption): number;
  /** An empty interface lets the kernel choose, and an empty source means any. */
  setMembership(join: boolean, group: string, multicastInterface: string, source: string): number;
  setMulticastInterface(multicastInterface: string): number;
  /** Sends the chain of records from `first`, sets the status of each, and returns how many were not sent. */
  send(bytes: Uint8Array, records: Int32Array, first: number): number;
  /** Returns how many slots it filled. */
  receive(slots: Uint8Array, report: Float64Array): number;
  watch(events: number): void;
  keepAlive(keep: boolean): void;
  close(): void;
}

export interface SocketAddon {
  Socket: new () => NativeSocket;
  /** Returns whether `text` is a numeric address. The port becomes 0. */
  parseAddress(text: string, out: Int32Array): boolean;
  formatAddress(endpoint: Int32Array, asIpv6: boolean): string;
}
