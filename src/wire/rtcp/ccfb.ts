import { Reading, Word } from '../../addon/rtcp.js';
import { checkInteger, checkOneOf } from '../../errors.js';
import { Ecn } from '../../marks.js';
import { Cursor, checkPlace, collect } from './cursor.js';
import { PacketType, roundUpToWord, WORD_BYTES } from './header.js';
import type { CcfbEntry, CongestionFeedback } from './types.js';
import { PacketView, View } from './view.js';
import { checkList, checkObject, forEachObject, type Writer } from './writer.js';

const FORMAT = 11;
const STREAMS_OFFSET = 8;
const STREAM_HEADER_BYTES = 8;
const ENTRY_BYTES = 2;
const MAX_ENTRIES = 16384;
const RECEIVED_BIT = 0x8000;
const ECN_SHIFT = 13;
const ECN_MASK = 3;
const ARRIVAL_OFFSET_MASK = 0x1fff;

export const OFFSETS_PER_MS = 1.024;
export const OFFSET_OVER_RANGE = 0x1ffe;
export const OFFSET_UNKNOWN = 0x1fff;

/** The message with its entries as the sixteen bits of the wire, and 0 for a packet that has not come. */
export interface CcfbMessage extends Omit<CongestionFeedback, 'streams'> {
  streams: { ssrc: number; beginSequence: number; entries: number[] }[];
}

function entryCount(cursor: Cursor, stream: number): number {
  const numReports = cursor.u16(stream + 6);
  const reading = cursor.word(Word.Detail);
  const isCount = reading === Reading.Count || (reading === Reading.AsPrinted && numReports === 0);
  return isCount ? numReports : numReports + 1;
}

function nextStream(cursor: Cursor, stream: number): number {
  return stream + STREAM_HEADER_BYTES + roundUpToWord(entryCount(cursor, stream) * ENTRY_BYTES);
}

function decodeEntry(bits: number): CcfbEntry {
  return { received: bits !== 0, ecn: ecnOf(bits), arrivalOffset: bits & ARRIVAL_OFFSET_MASK };
}

export const arrivalOffsetOf = (bits: number): number => bits & ARRIVAL_OFFSET_MASK;

export function ecnOf(bits: number): Ecn {
  return ((bits >> ECN_SHIFT) & ECN_MASK) as Ecn;
}

/** Entry `index` is about sequence number `beginSequence + index`, modulo 65536. */
export class CcfbStreamView extends View {
  get ssrc(): number {
    return this.cursor.u32(0);
  }

  get beginSequence(): number {
    return this.cursor.u16(4);
  }

  get packetCount(): number {
    return entryCount(this.cursor, 0);
  }

  received(index: number): boolean {
    return this.bits(index) !== 0;
  }

  ecn(index: number): Ecn {
    return ecnOf(this.bits(index));
  }

  arrivalOffset(index: number): number {
    return this.bits(index) & ARRIVAL_OFFSET_MASK;
  }

  toJSON(): CongestionFeedback['streams'][number] {
    const packets = collect(this.packetCount, (i) => decodeEntry(this.bits(i)));
    return { ssrc: this.ssrc, beginSequence: this.beginSequence, packets };
  }

  /** Without the R bit, the other fifteen must be ignored. */
  private bits(index: number): number {
    checkPlace(index, this.packetCount);
    const bits = this.cursor.u16(STREAM_HEADER_BYTES + index * ENTRY_BYTES);
    return bits & RECEIVED_BIT ? bits : 0;
  }
}

/**
 * Congestion control feedback (RFC 8888 §3.1, with erratum 8166).
 *
 *      0 |V=2|P| FMT=11  |    PT=205     |            length             |
 *      4 |                     SSRC of packet sender                     |
 *      8 |                      SSRC of RTP stream                       | per stream
 *     12 |           begin_seq           |          num_reports          |
 *     16 |R|ECN|   arrival time offset   |  ..., zeros to a whole word   :
 *        |                       report timestamp                        |
 */
export class CongestionFeedbackView extends PacketView {
  readonly type = 'ccfb';
  private readonly part = new CcfbStreamView(new Cursor(this.cursor.slab));

  get ssrc(): number {
    return this.cursor.u32(4);
  }

  get reportTimestamp(): number {
    return this.cursor.u32(this.cursor.size - WORD_BYTES);
  }

  /** How this packet's `num_reports` fields were read. */
  get numReports(): 'count' | 'count-minus-one' {
    return this.cursor.word(Word.Detail) === Reading.Count ? 'count' : 'count-minus-one';
  }

  get streamCount(): number {
    return this.cursor.parts;
  }

  stream(index: number): CcfbStreamView {
    this.part.cursor.moveInside(this.cursor, this.cursor.seek(index, STREAMS_OFFSET, nextStream));
    return this.part;
  }

  toJSON(): CongestionFeedback {
    const streams = collect(this.streamCount, (i) => this.stream(i).toJSON());
    return { type: this.type, ssrc: this.ssrc, streams, reportTimestamp: this.reportTimestamp };
  }

  /** @internal */
  toMessage(): CcfbMessage {
    const { cursor } = this;
    const streams: CcfbMessage['streams'] = [];
    for (let at = STREAMS_OFFSET; streams.length < cursor.parts; at = nextStream(cursor, at)) {
      const entries: number[] = [];
      for (let i = 0, count = entryCount(cursor, at); i < count; i++) {
        const bits = cursor.u16(at + STREAM_HEADER_BYTES + i * ENTRY_BYTES);
        entries.push(bits & RECEIVED_BIT ? bits : 0);
      }
      streams.push({ ssrc: cursor.u32(at), beginSequence: cursor.u16(at + 4), entries });
    }
    return { type: this.type, ssrc: this.ssrc, streams, reportTimestamp: this.reportTimestamp };
  }
}

export function ccfbMessageOf(packet: CongestionFeedback): CcfbMessage {
  const streams = packet.streams.map(({ ssrc, beginSequence, packets }, stream) => {
    const name = `packet.streams[${stream}]`;
    return { ssrc, beginSequence, entries: packets.map((entry, i) => encodeEntry(entry, name, i)) };
  });
  return { ...packet, streams };
}

function encodeEntry(entry: CcfbEntry, streamName: string, index: number): number {
  if (entry?.received === false) return 0;
  // This runs for every RTP packet, so names are put together only for an entry that looks wrong.
  if (
    entry?.received !== true ||
    !fits(entry.ecn, ECN_MASK) ||
    !fits(entry.arrivalOffset, ARRIVAL_OFFSET_MASK)
  ) {
    const name = `${streamName}.packets[${index}]`;
    checkOneOf(`${name}.received`, checkObject(name, entry).received, [true, false]);
    checkInteger(`${name}.ecn`, entry.ecn, Ecn.NotEct, Ecn.Ce);
    checkInteger(`${name}.arrivalOffset`, entry.arrivalOffset, 0, ARRIVAL_OFFSET_MASK);
  }
  return RECEIVED_BIT | (entry.ecn << ECN_SHIFT) | entry.arrivalOffset;
}

function fits(value: number, mask: number): boolean {
  return typeof value === 'number' && (value & mask) === value;
}

export function writeCongestionFeedback(
  out: Writer,
  packet: CongestionFeedback,
  name: string,
  minusOne: boolean,
): void {
  const start = out.openPacket(PacketType.Rtpfb, FORMAT);
  out.u32(`${name}.ssrc`, packet.ssrc);
  forEachObject(`${name}.streams`, packet.streams, (stream, streamName) => {
    const entries = checkList(`${streamName}.packets`, stream.packets, MAX_ENTRIES);
    // libwebrtc refuses a packet whose last block is empty, and the count minus one cannot express one.
    if (entries.length === 0) return;
    out.u32(`${streamName}.ssrc`, stream.ssrc);
    out.u16(`${streamName}.beginSequence`, stream.beginSequence);
    out.put(minusOne ? entries.length - 1 : entries.length, 2);
    for (let i = 0; i < entries.length; i++) out.put(encodeEntry(entries[i], streamName, i), ENTRY_BYTES);
    out.padToWord();
  });
  out.u32(`${name}.reportTimestamp`, packet.reportTimestamp);
  out.close(name, start);
}
