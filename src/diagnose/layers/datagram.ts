import { Ecn } from '../../marks.js';
import { dscpOf, ecnOf } from '../../socket/tos.js';
import { int32At } from '../../wire/rtp.js';
import type { Frame } from '../capture/frame.js';
import type { Flow } from './flow.js';
import { Point, PointCopies } from './point.js';

/**
 * A frame as its headers are taken off, down to the payload of the innermost UDP datagram. It is made once and
 * read into again and again.
 */
export class Datagram {
  bytes: Buffer = Buffer.alloc(0);
  /** Of what is left. */
  offset = 0;
  /** Its size on the wire, and how much of that the capture has. */
  length = 0;
  capturedBytes = 0;

  readonly point = new Point();
  /** In cooked frames of version 1. It names no interface, so it is no part of the point. */
  deviceType = 0;
  hasIp = false;
  hasUdp = false;
  wasFragmented = false;
  tos = 0;
  hopLimit = 0;
  sourcePort = 0;
  destinationPort = 0;
  /** The outermost tunnel with an IP header, and the mark there: the one that routers see. */
  outerTunnel = '';
  outerEcn: Ecn = Ecn.NotEct;
  outerHopLimit = 0;
  /** In the header of any tunnel around it. */
  hasOuterCe = false;
  /** Set for a piece of an IP packet. `next` says what the whole holds. */
  readonly fragment = { id: 0, offset: 0, isLast: false, next: 0 };

  readonly #points = new PointCopies();
  #addresses: Buffer = this.bytes;
  #addressesAt = 0;
  #addressBytes = 0;

  reset(frame: Frame): void {
    this.bytes = frame.bytes;
    this.offset = frame.offset;
    this.length = this.capturedBytes = frame.capturedBytes;
    this.hasIp = this.hasUdp = this.wasFragmented = this.hasOuterCe = false;
    this.outerTunnel = '';
    this.deviceType = 0;
    this.point.reset(frame);
  }

  u8(at: number): number {
    return this.bytes[this.offset + at];
  }

  u16(at: number): number {
    return (this.bytes[this.offset + at] << 8) | this.bytes[this.offset + at + 1];
  }

  u24(at: number): number {
    return (this.u8(at) << 16) | this.u16(at + 1);
  }

  skip(headerBytes: number): void {
    this.offset += headerBytes;
    this.length -= headerBytes;
    this.capturedBytes -= headerBytes;
  }

  /** A header has told the length of what is left. */
  limit(length: number): void {
    this.length = length;
    if (length < this.capturedBytes) this.capturedBytes = length;
  }

  /** The source address is at `at`, and the destination follows it. */
  setAddresses(at: number, addressBytes: number): void {
    this.hasIp = true;
    this.#addresses = this.bytes;
    this.#addressesAt = this.offset + at;
    this.#addressBytes = addressBytes;
  }

  /** The last three bytes of the destination address. */
  get destinationTail(): number {
    return this.#addresses.readUIntBE(this.#addressesAt + 2 * this.#addressBytes - 3, 3);
  }

  /** A copy of `point` that the next frame does not change. */
  lastingPoint(): Point {
    return this.#points.of(this.point);
  }

  get ecn(): Ecn {
    return ecnOf(this.tos);
  }

  get dscp(): number {
    return dscpOf(this.tos);
  }

  get hosts(): string {
    return this.#addresses.toString('latin1', this.#addressesAt, this.#addressesAt + 2 * this.#addressBytes);
  }

  get flow(): Flow {
    return { hosts: this.hosts, sourcePort: this.sourcePort, destinationPort: this.destinationPort };
  }

  get payload(): Buffer {
    return this.bytes.subarray(this.offset, this.offset + this.capturedBytes);
  }

  /** Its ports, and then its addresses, as small integers. */
  get flowWords(): number[] {
    const words = [(this.sourcePort << 16) | this.destinationPort];
    for (let at = 0; at < 2 * this.#addressBytes; at += 4)
      words.push(int32At(this.#addresses, this.#addressesAt + at));
    return words;
  }

  /** Much cheaper than making its `flow`. */
  isOf(flowWords: readonly number[]): boolean {
    if (flowWords[0] !== ((this.sourcePort << 16) | this.destinationPort)) return false;
    if (2 * (flowWords.length - 1) !== this.#addressBytes) return false;
    for (let i = 1; i < flowWords.length; i++)
      if (flowWords[i] !== int32At(this.#addresses, this.#addressesAt + 4 * (i - 1))) return false;
    return true;
  }

  /** Becomes each of its payload's pieces of this size in turn. The payload must be captured whole. */
  *segments(segmentBytes: number): Generator<Datagram> {
    const end = this.offset + this.length;
    for (; this.offset < end; this.offset += segmentBytes) {
      this.length = this.capturedBytes = Math.min(segmentBytes, end - this.offset);
      yield this;
    }
  }
}
