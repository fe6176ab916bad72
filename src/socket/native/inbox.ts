import { performance } from 'node:perf_hooks';
import {
  INCOMING_LENGTH,
  INCOMING_SEGMENT_SIZE,
  INCOMING_SOCKET,
  INCOMING_TO,
  INCOMING_TOS,
  INCOMING_WALL_CLOCK_MS,
  INCOMING_WORDS,
  type NativeMemory,
  RECEIVE_SLOT_BYTES,
  RECEIVE_SLOTS,
  REPORT_FILLED,
  REPORT_HEADER_WORDS,
  REPORT_MONOTONIC_MS,
  REPORT_WALL_CLOCK_MS,
  REPORT_WORDS,
  UNKNOWN_TOS,
} from '../../addon/socket.js';
import type { Ecn } from '../../marks.js';
import type { ReceivedBatch } from '../batch/received-batch.js';
import { type EndpointPeer, type Peer, peerAt } from '../peer.js';
import { dscpOf, ecnOf } from '../tos.js';
import type { ArrivalClock } from './arrival-clock.js';

/** Linux puts no more in a train. The index grows if a later kernel does. */
const SEGMENTS_PER_TRAIN = 128;

const SLAB_BYTES = RECEIVE_SLOTS * RECEIVE_SLOT_BYTES;

const recordOf = (slot: number): number => REPORT_HEADER_WORDS + slot * INCOMING_WORDS;

/** What the monotonic clock read when `performance.now()` was 0. The least disturbed of a few tries wins. */
function measureOriginMs(memory: NativeMemory): number {
  const tries = Array.from({ length: 8 }, () => {
    const nowMs = performance.now();
    return memory.monotonicMs() - nowMs;
  });
  return Math.min(...tries);
}

/** The receive memory that all of a thread's sockets share, one read at a time. */
export class Inbox implements ReceivedBatch {
  count = 0;
  bytes = Buffer.alloc(SLAB_BYTES);
  offsets = new Uint32Array(RECEIVE_SLOTS * SEGMENTS_PER_TRAIN);
  lengths = new Uint32Array(RECEIVE_SLOTS * SEGMENTS_PER_TRAIN);
  /** That of `bytes`, whose own getter is a call into V8's runtime. */
  #slab = this.bytes.buffer;
  readonly #memory: NativeMemory;
  readonly #words: Int32Array;
  readonly #doubles: Float64Array;
  readonly #arrivalsMs = new Float64Array(RECEIVE_SLOTS);
  readonly #originMs: number;
  #slots = new Uint8Array(RECEIVE_SLOTS * SEGMENTS_PER_TRAIN);
  #ipv6 = false;
  /** The peer last asked for, and its slot: a train has one peer. */
  #peer: Peer | undefined;
  #peerSlot = -1;
  #boundAddress: string | undefined;
  /** The local address last asked for: a host has few. */
  #local: EndpointPeer | undefined;

  constructor(memory: NativeMemory, exchange: ArrayBuffer) {
    this.#memory = memory;
    this.#originMs = measureOriginMs(memory);
    this.#words = new Int32Array(exchange, 0, REPORT_WORDS);
    this.#doubles = new Float64Array(exchange, 0, REPORT_WORDS / 2);
    memory.share(exchange, this.#slab);
  }

  /** How many slots the addon has just filled, or a negated errno. */
  get filled(): number {
    const filled = this.#words[REPORT_FILLED];
    return filled < 0 && this.#replaceLostSlab() ? 0 : filled;
  }

  descriptorAt(slot: number): number {
    return this.#words[recordOf(slot) + INCOMING_SOCKET];
  }

  /** Makes a batch of one socket's slots, from `first` up to `end`. */
  take(
    first: number,
    end: number,
    ipv6: boolean,
    boundAddress: string | undefined,
    clock: ArrivalClock,
  ): void {
    this.count = 0;
    if (this.offsets.length === 0) this.offsets = new Uint32Array(this.#slots.length);
    if (this.lengths.length === 0) this.lengths = new Uint32Array(this.#slots.length);
    this.#ipv6 = ipv6;
    this.#boundAddress = boundAddress;
    this.#peerSlot = -1;
    const nowMs = this.#double(REPORT_MONOTONIC_MS) - this.#originMs;
    clock.synchronize(this.#double(REPORT_WALL_CLOCK_MS), nowMs, end < RECEIVE_SLOTS);
    for (let slot = first; slot < end; slot++) {
      this.#arrivalsMs[slot] = clock.convert(this.#double(recordOf(slot) + INCOMING_WALL_CLOCK_MS));
      this.#split(slot);
    }
  }

  view(i: number): Uint8Array {
    return new Uint8Array(this.#slab, this.offsets[i], this.lengths[i]);
  }

  ecn(i: number): Ecn | undefined {
    const tos = this.#words[recordOf(this.#slots[i]) + INCOMING_TOS];
    return tos === UNKNOWN_TOS ? undefined : ecnOf(tos);
  }

  dscp(i: number): number | undefined {
    const tos = this.#words[recordOf(this.#slots[i]) + INCOMING_TOS];
    return tos === UNKNOWN_TOS ? undefined : dscpOf(tos);
  }

  receivedAt(i: number): number {
    return this.#arrivalsMs[this.#slots[i]];
  }

  peer(i: number): Peer {
    const slot = this.#slots[i];
    if (slot !== this.#peerSlot) {
      this.#peer = peerAt(this.#words, recordOf(slot), this.#ipv6);
      this.#peerSlot = slot;
    }
    return this.#peer as Peer;
  }

  localAddress(i: number): string | undefined {
    if (this.#boundAddress !== undefined) return this.#boundAddress;
    const words = this.#words;
    const at = recordOf(this.#slots[i]) + INCOMING_TO;
    if ((words[at] | words[at + 1] | words[at + 2] | words[at + 3]) === 0) return undefined;
    if (!this.#local?.matches(words, at, this.#ipv6)) this.#local = peerAt(words, at, this.#ipv6);
    return this.#local.address;
  }

  /** A listener may have transferred the memory to another thread. The datagrams then still wait in the kernel. */
  #replaceLostSlab(): boolean {
    if (this.bytes.length > 0) return false;
    this.bytes = Buffer.alloc(SLAB_BYTES);
    this.#slab = this.bytes.buffer;
    this.#memory.share(this.#words.buffer, this.#slab);
    return true;
  }

  #double(word: number): number {
    return this.#doubles[word >> 1];
  }

  /** Indexes a slot's datagram, or each datagram of its train. */
  #split(slot: number): void {
    let left = this.#words[recordOf(slot) + INCOMING_LENGTH];
    const segmentBytes = this.#words[recordOf(slot) + INCOMING_SEGMENT_SIZE] || left;
    let offset = slot * RECEIVE_SLOT_BYTES;
    const datagrams = left > segmentBytes ? Math.ceil(left / segmentBytes) : 1;
    while (this.count + datagrams > this.#slots.length) this.#growIndex();
    const { offsets, lengths } = this;
    const slots = this.#slots;
    let { count } = this;
    do {
      const length = Math.min(segmentBytes, left);
      offsets[count] = offset;
      lengths[count] = length;
      slots[count++] = slot;
      offset += length;
      left -= length;
    } while (left > 0);
    this.count = count;
  }

  #growIndex(): void {
    this.offsets = Uint32Array.from([...this.offsets, ...this.offsets]);
    this.lengths = Uint32Array.from([...this.lengths, ...this.lengths]);
    this.#slots = Uint8Array.from([...this.#slots, ...this.#slots]);
  }
}
