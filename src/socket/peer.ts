import { randomInt } from 'node:crypto';
import { addon, hasNativeSockets } from '../addon/index.js';
import { ENDPOINT_PORT, ENDPOINT_SCOPE, ENDPOINT_WORDS, OUTGOING_FROM } from '../addon/socket.js';
import * as addressText from './fallback/address-text.js';

/** The other end of a datagram. It never changes, and it can be kept and used on any socket of its thread. */
export interface Peer {
  /** On an IPv6 socket an IPv4 address is mapped: `::ffff:192.0.2.1`. */
  readonly address: string;
  readonly port: number;
  readonly family: 'IPv4' | 'IPv6';
  /** `192.0.2.1:5004` or `[2001:db8::1]:5004`. Equal for equal endpoints, mapped or not. */
  readonly key: string;
  /** The address that datagrams to this peer leave from. Without one the system chooses. */
  readonly localAddress?: string;
}

/** Whether a numeric address is that of a multicast group, mapped or not. */
export const isGroup = (address: string): boolean =>
  /^((::ffff:)?(22[4-9]|23\d)\.|ff[\da-f]{2}:)/i.test(address);

const addresses = (): typeof addressText => (hasNativeSockets() ? addon() : addressText);

const scratch = new Int32Array(ENDPOINT_WORDS);

/** A peer that also holds its endpoint in the addon's form. */
export class EndpointPeer implements Peer {
  readonly address: string;
  readonly port: number;
  readonly family: 'IPv4' | 'IPv6';
  readonly key: string;
  declare readonly localAddress?: string;
  readonly #from: EndpointPeer | undefined;
  readonly #word0: number;
  readonly #word1: number;
  readonly #word2: number;
  readonly #word3: number;
  readonly #scope: number;

  constructor(words: Int32Array, at: number, ipv6: boolean, from?: EndpointPeer) {
    this.#from = from;
    if (from) this.localAddress = from.address;
    this.#word0 = words[at];
    this.#word1 = words[at + 1];
    this.#word2 = words[at + 2];
    this.#word3 = words[at + 3];
    this.#scope = words[at + ENDPOINT_SCOPE];
    this.port = words[at + ENDPOINT_PORT];
    const plain = addresses().formatAddress(this.toWords(), false);
    const isIpv4 = !plain.includes(':');
    this.address = isIpv4 && ipv6 ? `::ffff:${plain}` : plain;
    this.family = ipv6 ? 'IPv6' : 'IPv4';
    this.key = isIpv4 ? `${plain}:${this.port}` : `[${plain}]:${this.port}`;
  }

  writeTo(words: Int32Array, at: number): void {
    words[at] = this.#word0;
    words[at + 1] = this.#word1;
    words[at + 2] = this.#word2;
    words[at + 3] = this.#word3;
    words[at + ENDPOINT_PORT] = this.port;
    words[at + ENDPOINT_SCOPE] = this.#scope;
  }

  /** Writes both ends into the outgoing record at word `at`. */
  writeRoute(records: Int32Array, at: number): void {
    this.writeTo(records, at);
    if (this.#from) this.#from.writeTo(records, at + OUTGOING_FROM);
    else for (let i = 0; i < ENDPOINT_WORDS; i++) records[at + OUTGOING_FROM + i] = 0;
  }

  /** Whether it is an IPv4 endpoint, mapped or not. */
  get isIpv4(): boolean {
    return this.key[0] !== '[';
  }

  get isWildcard(): boolean {
    return this.#word3 === 0 && (this.isIpv4 || (this.#word0 | this.#word1 | this.#word2) === 0);
  }

  /** Whether a socket that is bound to it has just one address of this host. */
  get isOneAddress(): boolean {
    return !this.isWildcard && !isGroup(this.address);
  }

  /** Its address as a socket of that family writes it. */
  addressFor(ipv6: boolean): string {
    if (!this.isIpv4 || ipv6 === (this.family === 'IPv6')) return this.address;
    return ipv6 ? `::ffff:${this.address}` : this.address.slice('::ffff:'.length);
  }

  /** The endpoint, in memory that the next call into this module overwrites. */
  toWords(): Int32Array {
    this.writeTo(scratch, 0);
    return scratch;
  }

  matches(words: Int32Array, at: number, ipv6: boolean): boolean {
    return (
      words[at + ENDPOINT_PORT] === this.port &&
      words[at + 3] === this.#word3 &&
      words[at + 2] === this.#word2 &&
      words[at + 1] === this.#word1 &&
      words[at] === this.#word0 &&
      words[at + ENDPOINT_SCOPE] === this.#scope &&
      ipv6 === (this.family === 'IPv6')
    );
  }
}

// The thread's peers are in a set-associative cache: a flood of sources can cost time, but no memory.
const SET_BITS = 13;
const WAYS = 4;
export const PEER_CACHE_SIZE = WAYS << SET_BITS;
const GOLDEN_RATIO = 0x9e3779b1 | 0;
const seed = randomInt(2 ** 31);
let cache: (EndpointPeer | undefined)[] | undefined;
/** The way that each set gives up next: its oldest. */
const victims = new Uint8Array(1 << SET_BITS);
/** Datagrams come in runs from one peer, and a run needs no hashing. */
let latest: EndpointPeer | undefined;

/** The peer for the endpoint at `words[at]`, as a socket of that family names it. */
export function peerAt(words: Int32Array, at: number, ipv6: boolean): EndpointPeer {
  if (!latest?.matches(words, at, ipv6)) latest = lookUp(words, at, ipv6);
  return latest;
}

function hashOf(words: Int32Array, at: number): number {
  let hash = seed;
  for (let i = 0; i <= ENDPOINT_PORT; i++)
    hash = Math.imul(hash ^ (hash >>> 15) ^ words[at + i], GOLDEN_RATIO);
  return hash;
}

function lookUp(words: Int32Array, at: number, ipv6: boolean): EndpointPeer {
  cache ??= new Array(PEER_CACHE_SIZE).fill(undefined);
  const set = (hashOf(words, at) >>> (32 - SET_BITS)) * WAYS;
  let way = 0;
  for (; way < WAYS; way++) {
    const peer = cache[set + way];
    if (peer === undefined) break;
    if (peer.matches(words, at, ipv6)) return peer;
  }
  const peer = new EndpointPeer(words, at, ipv6);
  cache[set + (way < WAYS ? way : victims[set / WAYS]++ % WAYS)] = peer;
  return peer;
}

const MAX_PARSED_ADDRESSES = 16384;
const parsed = new Map<string, EndpointPeer>();

/** Returns `undefined` unless the address is numeric and a socket of that family can reach it. */
export function parsePeer(port: number, address: string, ipv6: boolean): EndpointPeer | undefined {
  const known = parsed.get(address);
  if (known) known.writeTo(scratch, 0);
  else if (!addresses().parseAddress(address, scratch)) return undefined;
  // Only an IPv4 address has ever been parsed for an IPv4 socket, which spares most sends the search.
  if (!ipv6 && known?.family !== 'IPv4' && address.includes(':')) return undefined;
  scratch[ENDPOINT_PORT] = port;
  const peer = peerAt(scratch, 0, ipv6);
  // An interface's name may come to mean another index.
  if (!known && !address.includes('%')) {
    if (parsed.size === MAX_PARSED_ADDRESSES) parsed.clear();
    parsed.set(address, peer);
  }
  return peer;
}
