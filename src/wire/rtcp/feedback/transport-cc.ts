import { PacketType } from '../header.js';
import type { OpaquePacket } from '../types.js';
import { type FeedbackSsrcs, feedbackPacket } from './message.js';

export const TRANSPORT_CC_FORMAT = 15;
export const REFERENCE_TIME_MS = 64;
export const REFERENCE_TIME_BITS = 24;
export const DELTA_US = 250;
export const MAX_DELTA = 0x7fff;

const FIXED_BYTES = 8;
/** A symbol is also the size of its packet's delta. */
const Status = { Missing: 0, SmallDelta: 1, LargeDelta: 2 } as const;
const VECTOR_BIT = 0x8000;
const TWO_BIT_SYMBOLS = 0x4000;
const VECTOR_BITS = 14;
const RUN_BITS = 13;
const MAX_RUN = (1 << RUN_BITS) - 1;

/**
 * draft-holmer-rmcat-transport-wide-cc-extensions-01 §3.1, as browsers have it. Against the draft's prose, the
 * packet type is 205, a one-bit symbol of 1 means received, and the reference time is unsigned.
 *
 *     |     base sequence number      |      packet status count      |
 *     |                reference time                 | feedback count|
 *     :  chunks: |0|symbol:2|run:13|  |1|0|14 symbols|  |1|1|7 symbols| :
 *     :       a delta of one byte, or of two with a sign, for each     :
 */
export interface TransportCcFeedback extends FeedbackSsrcs {
  type: 'transport-cc';
  /** The transport-wide number of the first packet. */
  baseSequence: number;
  count: number;
  /** In units of 64 ms on the receiver's clock, modulo 2^24. */
  referenceTime: number;
  /** One more with each message, modulo 256. */
  feedbackCount: number;
  /** Each arrival after the one before it, and the first after `referenceTime`. Null for a packet that has not come. */
  deltasUs: (number | null)[];
}

/** The message with only the packets that have come, since two bytes can claim 8,191 that have not. */
export interface TransportCcMessage extends Omit<TransportCcFeedback, 'deltasUs'> {
  /** `place` counts from `baseSequence`. */
  arrivals: { place: number; deltaUs: number }[];
}

export function readTransportCc(fci: Buffer, ssrcs: FeedbackSsrcs): TransportCcMessage | undefined {
  if (fci.length < FIXED_BYTES) return undefined;
  const count = fci.readUInt16BE(2);
  const arrived: { place: number; symbol: number }[] = [];
  let at = FIXED_BYTES;
  for (let place = 0; place < count; at += 2) {
    if (at + 2 > fci.length) return undefined;
    const chunk = fci.readUInt16BE(at);
    const bits = chunk & TWO_BIT_SYMBOLS ? 2 : 1;
    const isVector = (chunk & VECTOR_BIT) !== 0;
    const symbols = Math.min(isVector ? VECTOR_BITS / bits : chunk & MAX_RUN, count - place);
    for (let i = 0; i < symbols; i++) {
      const symbol = isVector
        ? (chunk >> (VECTOR_BITS - (i + 1) * bits)) & ((1 << bits) - 1)
        : chunk >> RUN_BITS;
      // Each arrival has a delta of a byte or two, so the message's size bounds their number.
      if (symbol > Status.LargeDelta || arrived.length > fci.length) return undefined;
      if (symbol !== Status.Missing) arrived.push({ place: place + i, symbol });
      else if (!isVector) break;
    }
    place += symbols;
  }
  const arrivals: TransportCcMessage['arrivals'] = [];
  for (const { place, symbol } of arrived) {
    if (at + symbol > fci.length) return undefined;
    arrivals.push({
      place,
      deltaUs: DELTA_US * (symbol === Status.SmallDelta ? fci[at] : fci.readInt16BE(at)),
    });
    at += symbol;
  }
  const [baseSequence, referenceTime, feedbackCount] = [fci.readUInt16BE(0), fci.readUIntBE(4, 3), fci[7]];
  return { type: 'transport-cc', ...ssrcs, baseSequence, count, referenceTime, feedbackCount, arrivals };
}

export function withEveryPacket({ arrivals, ...fields }: TransportCcMessage): TransportCcFeedback {
  const deltasUs = new Array<number | null>(fields.count).fill(null);
  for (const { place, deltaUs } of arrivals) deltasUs[place] = deltaUs;
  return { ...fields, deltasUs };
}

function writeChunks(symbols: readonly number[]): number[] {
  const chunks: number[] = [];
  for (let at = 0; at < symbols.length; ) {
    let run = 1;
    while (run < MAX_RUN && symbols[at + run] === symbols[at]) run++;
    const bits = symbols.slice(at, at + VECTOR_BITS).includes(Status.LargeDelta) ? 2 : 1;
    const vector = symbols.slice(at, at + VECTOR_BITS / bits);
    const pack = (chunk: number, symbol: number, i: number) =>
      chunk | (symbol << (VECTOR_BITS - (i + 1) * bits));
    if (run >= vector.length) chunks.push((symbols[at] << RUN_BITS) | run);
    else chunks.push(vector.reduce(pack, VECTOR_BIT | (bits === 2 ? TWO_BIT_SYMBOLS : 0)));
    at += Math.max(run, vector.length);
  }
  return chunks;
}

/** Each delta is a multiple of 250 µs that fits sixteen bits. */
export function writeTransportCc(feedback: Omit<TransportCcFeedback, 'type' | 'count'>): OpaquePacket {
  const { baseSequence, referenceTime, feedbackCount, deltasUs } = feedback;
  const sizeOf = (us: number) => (us >= 0 && us <= 0xff * DELTA_US ? Status.SmallDelta : Status.LargeDelta);
  const symbols: number[] = deltasUs.map((us) => (us === null ? Status.Missing : sizeOf(us)));
  const chunks = writeChunks(symbols);
  const fci = Buffer.allocUnsafe(
    symbols.reduce((bytes, size) => bytes + size, FIXED_BYTES + 2 * chunks.length),
  );
  fci.writeUInt16BE(baseSequence, 0);
  fci.writeUInt16BE(deltasUs.length, 2);
  fci.writeUIntBE(referenceTime, 4, 3);
  fci[7] = feedbackCount;
  let at = FIXED_BYTES;
  for (const chunk of chunks) at = fci.writeUInt16BE(chunk, at);
  for (const us of deltasUs) {
    if (us === null) continue;
    at =
      sizeOf(us) === Status.SmallDelta
        ? fci.writeUInt8(us / DELTA_US, at)
        : fci.writeInt16BE(us / DELTA_US, at);
  }
  return feedbackPacket(PacketType.Rtpfb, TRANSPORT_CC_FORMAT, feedback, fci);
}
