// The addon's socket. The layouts count 32-bit words, and mirror native/socket/batch/datagram_records.h.

/** Four words of address, with IPv4 held as ::ffff:a.b.c.d, then the port and the scope. */
export const ENDPOINT_WORDS = 6;
export const ENDPOINT_PORT = 4;
export const ENDPOINT_SCOPE = 5;

/** A datagram to send. It starts with its destination's endpoint. */
export const OUTGOING_WORDS = 18;
export const OUTGOING_OFFSET = 6;
export const OUTGOING_LENGTH = 7;
export const OUTGOING_TOS = 8;
export const OUTGOING_NEXT = 9;
export const OUTGOING_STATUS = 10;
export const OUTGOING_SOCKET = 11;
/** The endpoint to leave from, or zeros for the kernel's choice. */
export const OUTGOING_FROM = 12;
export const NO_RECORD = -1;
export const NOT_TRIED = 1;

/** A receive report has both clocks as doubles and the result, then a record per slot that starts with the source's endpoint. */
export const REPORT_WALL_CLOCK_MS = 0;
export const REPORT_MONOTONIC_MS = 2;
export const REPORT_FILLED = 4;
export const REPORT_HEADER_WORDS = 6;
export const INCOMING_WORDS = 18;
export const INCOMING_LENGTH = 6;
export const INCOMING_SEGMENT_SIZE = 7;
export const INCOMING_TOS = 8;
export const INCOMING_SOCKET = 9;
export const INCOMING_WALL_CLOCK_MS = 10;
/** The endpoint that it was sent to, with port 0, or zeros if unknown. */
export const INCOMING_TO = 12;
export const UNKNOWN_TOS = -1;

export const RECEIVE_SLOTS = 32;
export const RECEIVE_SLOT_BYTES = 65536 + 23 * 64;

export const REPORT_WORDS = REPORT_HEADER_WORDS + RECEIVE_SLOTS * INCOMING_WORDS;

/** The outbox has a header, its records, and then their bytes. */
export const OUTBOX_COUNT = 0;
export const OUTBOX_IS_HELD = 1;
export const OUTBOX_HAS_RESULTS = 2;
export const OUTBOX_HEADER_WORDS = 10;
export const OUTBOX_RECORDS = 1024;
export const OUTBOX_BYTES = 256 * 1024;

/** The exchange is the receive report followed by the outbox. */
export const EXCHANGE_BYTES =
  4 * (REPORT_WORDS + OUTBOX_HEADER_WORDS + OUTBOX_RECORDS * OUTGOING_WORDS) + OUTBOX_BYTES;

/** What a socket can be watched for. */
export const READABLE = 1;
export const WRITABLE = 2;

/** What a socket calls back for, besides WRITABLE: a read is in the report, or the outbox has results. */
export const RECEIVED = 1;
export const SENT = 3;
/** The report has the reads of several sockets, one after the other. Any of them may be the one that calls back. */
export const RECEIVED_BY_MANY = 4;

export type SocketOption =
  | 'broadcast'
  | 'dontFragment'
  | 'ipv6Only'
  | 'localAddresses'
  | 'multicastLoopback'
  | 'multicastTtl'
  | 'ownGroupsOnly'
  | 'recvBufferSize'
  | 'reuseAddr'
  | 'reusePort'
  | 'sendBufferSize'
  | 'skipAbsentPeers'
  | 'ttl';

/** What a thread's sockets read into and send from. */
export interface NativeMemory {
  /** A read that finds the slots detached reports EFAULT. */
  share(exchange: ArrayBufferLike, slots: ArrayBufferLike): void;
  /** Sends and empties the outbox, as the addon does after each read. */
  sendOutbox(): void;
  /** The clock of a receive report. On Deno it is not that of `process.hrtime`. */
  monotonicMs(): number;
}

/** A negative result is an errno. No method keeps the memory that it is given. */
export interface NativeSocket {
  /**
   * Returns the descriptor. `onEvent` gets RECEIVED, WRITABLE or SENT. While it returns true or throws, it is called
   * again with 0, after ticks and microtasks have run. It is kept from the garbage collector until `close`.
   */
  open(memory: NativeMemory, ipv6: boolean, offload: boolean, onEvent: (event: number) => boolean): number;
  /** Like `open`, for a UDP socket that exists. Once this has succeeded, `close` closes the descriptor. */
  adopt(memory: NativeMemory, descriptor: number, onEvent: (event: number) => boolean): number;
  isIpv6(): boolean;
  /** These two go by a trial on loopback. */
  setsTos(): boolean;
  readsTos(): boolean;
  /** Whether GSO is in use. */
  sendsTrains(): boolean;
  receiveDrops(): number | undefined;
  bind(endpoint: Int32Array): number;
  connect(endpoint: Int32Array): number;
  disconnect(): number;
  localEndpoint(out: Int32Array): number;
  remoteEndpoint(out: Int32Array): number;
  setOption(name: SocketOption, value: number): number;
  getOption(name: SocketOption): number;
  /** An empty interface lets the kernel choose, and an empty source means any. */
  setMembership(join: boolean, group: string, multicastInterface: string, source: string): number;
  setMulticastInterface(multicastInterface: string): number;
  /** Sends the chain of records from `first`, sets the status of each, and returns how many were not sent. */
  send(bytes: Uint8Array, records: Int32Array, first: number): number;
  watch(events: number): void;
  /** From now on its reads may come as RECEIVED_BY_MANY. */
  shareTurn(memory: NativeMemory): void;
  keepAlive(keep: boolean): void;
  close(): void;
}

export interface SocketAddon {
  Socket: new () => NativeSocket;
  Memory: new () => NativeMemory;
  /** Returns whether `text` is a numeric address. The port becomes 0. */
  parseAddress(text: string, out: Int32Array): boolean;
  formatAddress(endpoint: Int32Array, asIpv6: boolean): string;
}
