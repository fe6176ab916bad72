import { describe, expect, it } from 'vitest';
import { FAULTS } from '../../src/addon/rtcp.js';
import { parseRtcp, writeRtcp } from '../../src/wire/rtcp/index.js';
import { examples, hex } from './rtcp-support.js';

const { sr, rr, sdes, bye } = examples;

describe('sound packets', () => {
  it.each(Object.entries(examples))('reads %s alone, as reduced-size RTCP', (_, { bytes, packet }) => {
    expect(parseRtcp(bytes)).toStrictEqual({ packets: [packet], errors: [] });
  });

  it.each([1, 100])('reads a compound of every type, %i times over', (times) => {
    const all = Array(times).fill(Object.values(examples)).flat();
    expect(parseRtcp(Buffer.concat(all.map(({ bytes }) => bytes)))).toStrictEqual({
      packets: all.map(({ packet }) => packet),
      errors: [],
    });
  });

  it('reads a cumulative loss of 0xfffffe as -2', () => {
    const { packets } = parseRtcp(hex('81c90007 00000001 00000002 00fffffe', '00'.repeat(16)));
    expect(packets[0].reports[0].cumulativeLost).toBe(-2);
  });

  it("finds the BYE after an SDES with CNAME and TOOL by the header's length", () => {
    const withSpareWord = hex('81ca0004 00000001 01016106 02626300 00000000');
    expect(parseRtcp(Buffer.concat([withSpareWord, bye.bytes]))).toEqual({
      packets: [
        {
          type: 'sdes',
          chunks: [
            {
              ssrc: 1,
              items: [
                { type: 1, text: 'a' },
                { type: 6, text: 'bc' },
              ],
            },
          ],
        },
        bye.packet,
      ],
      errors: [],
    });
  });

  it.each(Object.entries(examples).filter(([, { packet }]) => packet.type !== 'opaque'))(
    'leaves out the padding of %s, alone or after the first packet',
    (_, { bytes, packet }) => {
      const padded = Buffer.concat([bytes, hex('ffffff04')]);
      padded[0] |= 0x20;
      padded[3] += 1;
      expect(parseRtcp(padded)).toStrictEqual({ packets: [packet], errors: [] });
      expect(parseRtcp(Buffer.concat([sr.bytes, padded, bye.bytes]))).toStrictEqual({
        packets: [sr.packet, packet, bye.packet],
        errors: [],
      });
    },
  );

  it('takes FMT 8 and 11 for ECN feedback and RFC 8888 only with PT 205', () => {
    const { packets } = parseRtcp(hex('88ce0002 00000001 00000002 8bce0002 00000001 00000002'));
    expect(packets.map(({ type, format }) => [type, format])).toEqual([
      ['opaque', 8],
      ['opaque', 11],
    ]);
  });
});

const costOnePacket = [
  ['bad-padding', 'a padding count of zero', 'a0c90002 00000001 00000000'],
  ['bad-padding', 'padding that reaches into the header', 'a0cb0001 00000005'],
  ['truncated-report', 'an SR without its octet count', `80c80005 ${'00'.repeat(20)}`],
  ['truncated-report', 'an RR without its SSRC', '80c90000'],
  ['truncated-report', 'an RR whose block runs into the padding', `a1c90007 ${'00'.repeat(27)}04`],
  ['truncated-sdes', 'an SDES without the chunk it counts', '82ca0002 00000001 00000000'],
  ['truncated-sdes', 'an SDES item without its length', '81ca0002 00000001 01016102'],
  ['truncated-sdes', 'an SDES item longer than the packet', '81ca0002 00000001 01036162'],
  ['unterminated-sdes', 'an SDES without its terminator', '81ca0002 00000001 01026162'],
  ['truncated-bye', 'a BYE without the source it counts', '82cb0001 00000001'],
  ['truncated-bye', 'a BYE reason longer than the packet', '81cb0002 00000001 04616263'],
  ['truncated-app', 'an APP without its name', '80cc0001 00000001'],
  ['truncated-feedback', 'a NACK without its media SSRC', '81cd0001 00000001'],
  ['truncated-feedback', 'a PLI without its media SSRC', '81ce0001 00000001'],
  ['truncated-feedback', 'RFC 8888 without its timestamp', '8bcd0001 00000001'],
  ['bad-ecn-feedback-length', 'short ECN feedback', `88cd0006 ${'00'.repeat(24)}`],
  ['bad-ecn-feedback-length', 'long ECN feedback', `88cd0008 ${'00'.repeat(32)}`],
  ['bad-ccfb-length', 'FMT 11 with half a block header', '8bcd0003 00000001 00000002 00000003'],
  ['bad-ccfb-length', 'FMT 11 that is not RFC 8888', '8bcd0005 00000001 00000002 00010040 80008000 00000003'],
  ['truncated-xr', 'an XR without its SSRC', '80cf0000'],
  ['truncated-xr', 'an XR block longer than the packet', '80cf0003 00000001 04000002 00000000'],
];

const endTheDatagram = [
  ['truncated-header', 'three stray bytes', hex('80c900')],
  ['bad-version', 'version 1', Buffer.concat([hex('40c90001 00000001'), bye.bytes])],
  ['bad-version', 'version 3', Buffer.concat([hex('c0c90001 00000001'), bye.bytes])],
  ['bad-length', 'a length one word too great', hex('80c90002 00000001')],
];

describe('faults', () => {
  it.each(costOnePacket)('%s: %s costs only that packet', (code, _, bad) => {
    expect(parseRtcp(Buffer.concat([rr.bytes, hex(bad), bye.bytes]))).toEqual({
      packets: [rr.packet, bye.packet],
      errors: [{ code, offset: rr.bytes.length }],
    });
  });

  it.each(endTheDatagram)('%s: %s ends the datagram, and what came before stays', (code, _, bad) => {
    expect(parseRtcp(Buffer.concat([rr.bytes, bad]))).toEqual({
      packets: [rr.packet],
      errors: [{ code, offset: rr.bytes.length }],
    });
  });

  it('names an empty datagram', () => {
    expect(parseRtcp(new Uint8Array(0))).toEqual({
      packets: [],
      errors: [{ code: 'empty-datagram', offset: 0 }],
    });
  });

  it('names the padding bit on a leading SR, and keeps the other packets', () => {
    const padded = hex('a0c80007', '00'.repeat(27), '04');
    expect(parseRtcp(Buffer.concat([padded, sdes.bytes]))).toEqual({
      packets: [sdes.packet],
      errors: [{ code: 'padding-on-first-packet', offset: 0 }],
    });
  });

  it('discards ECN summaries whose length is no multiple of five, and keeps the other blocks', () => {
    const bad = '0d000001 00000000';
    const xr = hex('80cf000b 00000001', bad, bad, '2a000000', bad, '0d000000', bad);
    expect(parseRtcp(xr)).toEqual({
      packets: [
        {
          type: 'xr',
          ssrc: 1,
          blocks: [
            { type: 'opaque', blockType: 42, typeSpecific: 0, data: '' },
            { type: 'ecn-summary', streams: [] },
          ],
        },
      ],
      errors: [8, 16, 28, 40].map((offset) => ({ code: 'bad-ecn-summary-length', offset })),
    });
  });

  it('has a case above for every code', () => {
    const inTables = [...costOnePacket, ...endTheDatagram].map(([code]) => code);
    expect(
      new Set([...inTables, 'empty-datagram', 'padding-on-first-packet', 'bad-ecn-summary-length']),
    ).toEqual(new Set(FAULTS));
  });
});

describe('num_reports', () => {
  const feedback = (...blocks) => {
    const bytes = hex('8bcd0000 00000001', ...blocks.map((block) => `a1b2c3d4 0064 ${block}`), '00000009');
    bytes.writeUInt16BE(bytes.length / 4 - 1, 2);
    return bytes;
  };
  const arrivalOffsets = (bytes, numReports) => {
    const { packets, errors } = parseRtcp(bytes, { numReports });
    return (
      errors[0]?.code ??
      packets[0].streams.map((stream) => stream.packets.map((entry) => entry.arrivalOffset))
    );
  };

  it.each([
    ['count', '0001 8001 0000', [1]],
    ['count', '0002 8001 8002', [1, 2]],
    ['count', '0003 8001 8002 8003 0000', [1, 2, 3]],
    ['count-minus-one', '0000 8001 0000', [1]],
    ['count-minus-one', '0001 8001 8002', [1, 2]],
    ['count-minus-one', '0002 8001 8002 8003 0000', [1, 2, 3]],
  ])('as the %s, %s is read, detected and written', (numReports, block, offsets) => {
    const bytes = feedback(block, block);
    expect(arrivalOffsets(bytes, numReports)).toEqual([offsets, offsets]);
    expect(arrivalOffsets(bytes, 'auto')).toEqual([offsets, offsets]);
    expect(writeRtcp(parseRtcp(bytes).packets, { numReports })).toEqual(bytes);
  });

  it.each([
    ['count', '0002 8001 8002'],
    ['count-minus-one', '0001 8001 8002'],
  ])('as the %s, an empty block is read and never written', (numReports, block) => {
    for (const reading of [numReports, 'auto']) {
      expect(arrivalOffsets(feedback('0000'), reading)).toEqual([[]]);
      expect(arrivalOffsets(feedback(block, '0000'), reading)).toEqual([[1, 2], []]);
    }
    expect(writeRtcp(parseRtcp(feedback(block, '0000')).packets, { numReports })).toEqual(feedback(block));
  });

  it('prefers the count when both fit and the last slot has no R bit', () => {
    expect(arrivalOffsets(feedback('0001 8001 7fff'), 'auto')).toEqual([[1]]);
    expect(arrivalOffsets(feedback('0001 8001 0000'), 'count-minus-one')).toEqual([[1, 0]]);
  });

  it('lets an R bit in any block decide for the whole packet', () => {
    expect(arrivalOffsets(feedback('0001 8001 8002', '0001 8003 0000'), 'auto')).toEqual([
      [1, 2],
      [3, 0],
    ]);
  });

  it('ignores an R bit in the padding when only the count fits, or when told the reading', () => {
    expect(arrivalOffsets(feedback('0001 8001 8002', '0002 8003 8004'), 'auto')).toEqual([[1], [3, 4]]);
    expect(arrivalOffsets(feedback('0001 8001 8002'), 'count')).toEqual([[1]]);
  });

  it('does not fall back from the reading it was told', () => {
    expect(arrivalOffsets(feedback('0000 8001 0000'), 'count')).toBe('bad-ccfb-length');
    expect(arrivalOffsets(feedback('0002 8001 8002'), 'count-minus-one')).toBe('bad-ccfb-length');
  });

  it('ignores the other bits of an entry that was not received', () => {
    const [entry] = parseRtcp(feedback('0002 7fff 8000')).packets[0].streams[0].packets;
    expect(entry).toEqual({ received: false, ecn: 0, arrivalOffset: 0 });
  });

  it('allows 16384 entries in a block and no more', () => {
    expect(arrivalOffsets(feedback(`4000 ${'8000'.repeat(16384)}`), 'auto')[0]).toHaveLength(16384);
    expect(arrivalOffsets(feedback(`4002 ${'8000'.repeat(16386)}`), 'auto')).toBe('bad-ccfb-length');
  });
});

describe("a caller's mistake", () => {
  const detached = new Uint8Array(8);
  structuredClone(detached.buffer, { transfer: [detached.buffer] });

  it.each([
    ['bytes must be a Buffer', () => parseRtcp('80c90001')],
    ['bytes must be an array that is not detached', () => parseRtcp(detached)],
    ['options must be an object', () => parseRtcp(rr.bytes, 'count')],
    ['numReports must be one of', () => parseRtcp(rr.bytes, { numReports: 'both' })],
  ])('%s', (message, call) => {
    expect(call).toThrow(
      expect.objectContaining({ code: 'ERR_INVALID_ARG_VALUE', message: expect.stringContaining(message) }),
    );
  });
});
