import { describe, expect, it } from 'vitest';
import { addon } from '../../src/addon/index.js';
import { parseRtcp, RtcpParser } from '../../src/wire/rtcp/index.js';
import { batchOf, examples, hex } from './rtcp-support.js';

const { sr, rr, sdes, bye, app, xr, ccfb } = examples;

const mistake = (message) =>
  expect.objectContaining({ code: 'ERR_INVALID_ARG_VALUE', message: expect.stringContaining(message) });

function viewOf(bytes, options) {
  const parser = new RtcpParser(options);
  parser.parse(batchOf([bytes]));
  return parser.at(0);
}

describe('RtcpParser', () => {
  it('says where each entry is, and reads a good datagram after bad ones', () => {
    const parser = new RtcpParser();
    const count = parser.parse(
      batchOf([hex('40c90001 00000001'), hex(''), Buffer.concat([sr.bytes, sdes.bytes])]),
    );
    const entries = Array.from({ length: count }, (_, i) => {
      const view = parser.at(i);
      return [view.datagram, view.offset, view.toJSON()];
    });
    expect(entries).toEqual([
      [0, 0, { type: 'error', code: 'bad-version', offset: 0 }],
      [1, 0, { type: 'error', code: 'empty-datagram', offset: 0 }],
      [2, 0, sr.packet],
      [2, sr.bytes.length, sdes.packet],
    ]);
  });

  it('reads only `count` datagrams', () => {
    const batch = batchOf([rr.bytes, rr.bytes]);
    expect([0, 1, 2].map((count) => new RtcpParser().parse({ ...batch, count }))).toEqual([0, 1, 2]);
  });

  it('grows its index', () => {
    const parser = new RtcpParser();
    const crowded = hex('80cb0000'.repeat(5000));
    expect(parser.parse(batchOf([crowded, crowded, rr.bytes]))).toBe(10_001);
    expect(parser.at(10_000).toJSON()).toEqual(rr.packet);
  });

  it('reuses its views, which read the bytes in place', () => {
    const parser = new RtcpParser();
    const batch = batchOf([rr.bytes, rr.bytes]);
    parser.parse(batch);
    const view = parser.at(0);
    expect(parser.at(1)).toBe(view);
    expect(view.report(0)).toBe(view.report(1));
    batch.bytes.writeUInt32BE(77, batch.offsets[1] + 4);
    expect(view.ssrc).toBe(77);
    expect(view.bytes().buffer).toBe(batch.bytes.buffer);
  });

  it('follows a slab that is replaced, shared or resized', () => {
    const parser = new RtcpParser();
    const read = (bytes, example) => {
      bytes.set(example.bytes);
      parser.parse({
        bytes,
        offsets: Uint32Array.of(0),
        lengths: Uint32Array.of(example.bytes.length),
        count: 1,
      });
      expect(parser.at(0).toJSON()).toEqual(example.packet);
    };
    read(new Uint8Array(new SharedArrayBuffer(100)), sdes);
    const resizable = new Uint8Array(new ArrayBuffer(bye.bytes.length, { maxByteLength: 100 }));
    read(resizable, bye);
    resizable.buffer.resize(100);
    read(resizable, sr);
  });

  it('is not disturbed by parseRtcp', () => {
    const stream = viewOf(ccfb.bytes).stream(1);
    parseRtcp(hex('8bcd0005 00000001 00000002 00000002 80008000 00000003'));
    expect(stream.toJSON()).toEqual(ccfb.packet.streams[1]);
  });
});

describe('views', () => {
  it('give parts of varying size in any order', () => {
    const [chunks, blocks, streams] = [sdes, xr, ccfb].map(({ bytes }) => viewOf(bytes));
    for (const i of [1, 1, 0, 1, 0]) {
      expect(chunks.chunk(i).toJSON()).toEqual(sdes.packet.chunks[i]);
      expect(blocks.block(2 * i).toJSON()).toEqual(xr.packet.blocks[2 * i]);
      expect(streams.stream(i).toJSON()).toEqual(ccfb.packet.streams[i]);
    }
  });

  it("forget one packet's layout when they move to the next", () => {
    const parser = new RtcpParser();
    parser.parse(batchOf([sdes.bytes, hex('82ca0004 00000008 00000000 00000009 00000000')]));
    expect([parser.at(0).chunk(1).ssrc, parser.at(1).chunk(1).ssrc]).toEqual([2, 9]);
  });

  it('find an SDES item by type', () => {
    const chunk = viewOf(sdes.bytes).chunk(0);
    expect([1, 6, 2].map((type) => chunk.text(type))).toEqual(['ab', 'é', undefined]);
  });

  it('read RFC 8888 entries without making objects', () => {
    const stream = viewOf(ccfb.bytes).stream(0);
    const entries = [0, 1, 2].map((i) => ({
      received: stream.received(i),
      ecn: stream.ecn(i),
      arrivalOffset: stream.arrivalOffset(i),
    }));
    expect(entries).toEqual(ccfb.packet.streams[0].packets);
  });

  it('tell which reading of num_reports was taken', () => {
    const ambiguous = hex('8bcd0005 00000001 00000002 00000001 80000000 00000003');
    expect(viewOf(ambiguous).numReports).toBe('count');
    expect(viewOf(ambiguous, { numReports: 'count-minus-one' }).numReports).toBe('count-minus-one');
  });

  it('give the whole packet with its padding, and its data without', () => {
    const padded = hex('a0cc0003 00000001 54455354 01020002');
    const view = viewOf(padded);
    expect([view.byteLength, view.bytes(), view.data()]).toEqual([16, padded, hex('0102')]);
  });

  it.each([
    ['report', 2, (i) => viewOf(rr.bytes).report(i)],
    ['chunk', 2, (i) => viewOf(sdes.bytes).chunk(i)],
    ['source', 2, (i) => viewOf(bye.bytes).ssrcAt(i)],
    ['XR block', 3, (i) => viewOf(xr.bytes).block(i)],
    ['summary stream', 2, (i) => viewOf(xr.bytes).block(1).stream(i)],
    ['feedback stream', 2, (i) => viewOf(ccfb.bytes).stream(i)],
    ['feedback entry', 3, (i) => viewOf(ccfb.bytes).stream(0).ecn(i)],
  ])('refuse a %s that is not there', (_, count, read) => {
    for (const i of [count, -1, 0.5, '0', 0n, undefined])
      expect(() => read(i)).toThrow(mistake(`below ${count}`));
  });
});

describe("a caller's mistake", () => {
  const detach = (array) => {
    structuredClone(array.buffer, { transfer: [array.buffer] });
    return array;
  };
  const good = { bytes: app.bytes, offsets: Uint32Array.of(0), lengths: Uint32Array.of(16), count: 1 };

  it.each([
    ['bytes must be a Buffer or Uint8Array', { bytes: undefined }],
    ['bytes must be a Buffer or Uint8Array', { bytes: new ArrayBuffer(16) }],
    ['bytes must be a Buffer or Uint8Array', { bytes: new Uint16Array(16) }],
    ['offsets must be a Uint32Array', { offsets: [0] }],
    ['lengths must be a Uint32Array', { lengths: Int32Array.of(16) }],
    ['bytes must be an array that is not detached', { bytes: detach(new Uint8Array(16)) }],
    ['offsets must be an array that is not detached', { offsets: detach(new Uint32Array(1)) }],
    ['lengths must be an array that is not detached', { lengths: detach(new Uint32Array(1)) }],
    ...[2, -1, 0.5, Number.NaN, 2 ** 32, '1', undefined].map((count) => [
      'count must be an integer from 0 to 1',
      { count },
    ]),
    ['count must be an integer from 0 to 1', { offsets: new Uint32Array(2), count: 2 }],
    ['offsets[0] + lengths[0] must be at most 16', { offsets: Uint32Array.of(1) }],
    ['offsets[0] + lengths[0] must be at most 16', { offsets: Uint32Array.of(0xfffffff8) }],
    ['offsets[0] + lengths[0] must be at most 16', { lengths: Uint32Array.of(17) }],
  ])('%s (case %#)', (message, change) => {
    const parser = new RtcpParser();
    parser.parse(good);
    expect(() => parser.parse({ ...good, ...change })).toThrow(mistake(message));
    expect(() => parser.at(0)).toThrow(mistake('below 0'));
    expect(parser.parse(good)).toBe(1);
  });

  it('is caught in the options, the batch and the index', () => {
    const parser = new RtcpParser();
    expect(() => new RtcpParser({ numReports: 1 })).toThrow(mistake('numReports must be'));
    expect(() => parser.parse()).toThrow(mistake('batch must be'));
    expect(() => parser.at(parser.parse(good))).toThrow(mistake('index must be'));
  });

  it('is caught by the addon itself, which never writes past the index', () => {
    const call = (...rest) => addon().indexRtcp(good.bytes, good.offsets, good.lengths, 1, ...rest);
    const words = new Uint32Array(8);
    expect(() => addon().indexRtcp()).toThrow(mistake('bytes must be'));
    expect(() => call(3, words)).toThrow(mistake('numReports must be'));
    expect(() => call(0, new Uint8Array(32))).toThrow(mistake('index must be'));
    expect(call(0, words.subarray(0, 6))).toBe(1);
    expect(words).toEqual(new Uint32Array(8));
  });
});
