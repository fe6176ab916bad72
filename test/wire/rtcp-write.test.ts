import { CompoundPacket } from 'rtp.js/packets';
import { describe, expect, it } from 'vitest';
import { writeRtcp } from '../../src/wire/rtcp/index.js';
import { examples, hex } from './rtcp-support.js';

const { sr, rr, sdes, bye, app, ecn, xr, ccfb, pli } = examples;

describe('writeRtcp', () => {
  it.each(Object.entries(examples))('writes %s', (_, { bytes, packet }) => {
    expect(writeRtcp([packet])).toEqual(bytes);
  });

  it('writes a compound in the order given, and leaves earlier results alone', () => {
    const all = Array(20).fill(Object.values(examples)).flat();
    const written = writeRtcp(all.map(({ packet }) => packet));
    writeRtcp([bye.packet]);
    expect(written).toEqual(Buffer.concat(all.map(({ bytes }) => bytes)));
  });

  it('wraps the ECN counters', () => {
    const counts = {
      ect0: 2 ** 32 + 1,
      ect1: 2 ** 52 + 2,
      ce: 65536 + 3,
      notEct: 2 ** 40 + 4,
      lost: -1,
      duplicates: 65536,
    };
    const wrapped = hex('00000001 00000002 0003 0004 ffff 0000');
    expect(writeRtcp([{ ...ecn.packet, ...counts }]).subarray(16)).toEqual(wrapped);
    const blocks = [{ type: 'ecn-summary', streams: [{ ssrc: 1, ...counts }] }];
    expect(writeRtcp([{ ...xr.packet, blocks }]).subarray(16)).toEqual(wrapped);
  });

  it.each([
    [0x800000, '7fffff'],
    [2 ** 40, '7fffff'],
    [-0x800000, '800000'],
    [-0x800001, '800000'],
  ])('clamps a cumulative loss of %i to %s', (cumulativeLost, bytes) => {
    const reports = [{ ...rr.packet.reports[0], cumulativeLost }];
    expect(writeRtcp([{ ...rr.packet, reports }]).subarray(12, 16)).toEqual(hex('80', bytes));
  });

  it('writes zeros for an RFC 8888 entry that was not received', () => {
    const streams = [{ ssrc: 2, beginSequence: 0, packets: [{ received: false, ecn: 3, arrivalOffset: 5 }] }];
    expect(writeRtcp([{ ...ccfb.packet, streams }]).subarray(16, 20)).toEqual(hex('00000000'));
  });
});

describe('rtp.js decodes what we write', () => {
  const counts = {
    ect0: 4_000_000_001,
    ect1: 3_000_000_002,
    ce: 60_003,
    notEct: 50_004,
    lost: 40_005,
    duplicates: 33_006,
  };
  const theirCounts = {
    ect0Counter: counts.ect0,
    ect1Counter: counts.ect1,
    ecnCeCounter: counts.ce,
    nonEctCounter: counts.notEct,
    lostPacketsCounter: counts.lost,
    duplicationCounter: counts.duplicates,
  };
  const decode = (packet) => {
    const bytes = Uint8Array.from(writeRtcp([sr.packet, packet]));
    return new CompoundPacket(new DataView(bytes.buffer)).dump().packets[1];
  };

  it('ECN feedback', () => {
    expect(
      decode({ type: 'ecn-feedback', ssrc: 1, mediaSsrc: 2, highestSequence: 70_000, ...counts }),
    ).toMatchObject({
      senderSsrc: 1,
      mediaSsrc: 2,
      extendedHighestSequenceNumber: 70_000,
      ...theirCounts,
    });
  });

  it('XR ECN summaries', () => {
    const blocks = [2, 3].map((ssrc) => ({ type: 'ecn-summary', streams: [{ ssrc, ...counts }] }));
    expect(decode({ type: 'xr', ssrc: 1, blocks })).toMatchObject({
      ssrc: 1,
      reports: [2, 3].map((ssrc) => ({ reportType: 13, ssrc, ...theirCounts })),
    });
  });
});

describe("a caller's mistake names the field", () => {
  const naming = (name) =>
    expect.objectContaining({
      code: 'ERR_INVALID_ARG_VALUE',
      message: expect.stringContaining(`${name} must be`),
    });

  it.each([
    ['type', sr, 'nack'],
    ['ssrc', sr, -1],
    ['ntpSeconds', sr, 2 ** 32],
    ['octetCount', sr, undefined],
    ['reports', rr, Array(32).fill(rr.packet.reports[0])],
    ['reports[1]', rr, null],
    ['reports[1].fractionLost', rr, 256],
    ['reports[0].cumulativeLost', rr, Number.NaN],
    ['reports[0].jitter', rr, 1.5],
    ['extension', rr, 'cafe'],
    ['chunks', sdes, undefined],
    ['chunks[0].items[1].type', sdes, 0],
    ['chunks[0].items[0].text', sdes, 'é'.repeat(128)],
    ['ssrcs[1]', bye, '2'],
    ['reason', bye, 7],
    ['subtype', app, 32],
    ['name', app, 'TÉST'],
    ['data', app, '0102030g'],
    ['ce', ecn, 1n],
    ['blocks[0].type', xr, 'dlrr'],
    ['blocks[0].blockType', xr, 256],
    ['blocks[1].streams[1].lost', xr, undefined],
    ['streams[0].beginSequence', ccfb, 65536],
    ['streams[0].packets', ccfb, Array(16385).fill({ received: false })],
    ['streams[0].packets[1]', ccfb, undefined],
    ['streams[0].packets[0].received', ccfb, 1],
    ['streams[1].packets[1].ecn', ccfb, 4],
    ['streams[1].packets[0].arrivalOffset', ccfb, 0x2000],
    ['data', pli, ''],
    ['data', pli, '81ce0003f000000100000002'],
    ['data', pli, '41ce0002f000000100000002'],
    ['data', pli, '81ce0001f0000001'],
    ['data', pli, 'a1ce0002f000000100000000'],
    ['packetType', pli, 205],
    ['mediaSsrc', pli, 3],
  ])('%s (case %#)', (path, example, value) => {
    const packet = structuredClone(example.packet);
    const keys = path.match(/\w+/g);
    keys.slice(0, -1).reduce((object, key) => object[key], packet)[keys.at(-1)] = value;
    expect(() => writeRtcp([rr.packet, packet])).toThrow(naming(`packets[1].${path}`));
  });

  it('refuses no packets, and an unknown reading', () => {
    expect(() => writeRtcp([])).toThrow(naming('packets'));
    expect(() => writeRtcp(rr.packet)).toThrow(naming('packets'));
    expect(() => writeRtcp([rr.packet], { numReports: 'auto' })).toThrow(naming('numReports'));
  });

  it('refuses a packet too long for its length field', () => {
    const ofWords = (words) => [{ ...app.packet, data: '00000000'.repeat(words - 3) }];
    expect(writeRtcp(ofWords(65536)).readUInt16BE(2)).toBe(0xffff);
    expect(() => writeRtcp(ofWords(65537))).toThrow(naming('packets[0]'));
  });

  it('refuses an ECN summary passed off as an opaque block', () => {
    const blocks = [{ type: 'opaque', blockType: 13, typeSpecific: 0, data: '00000000' }];
    expect(() => writeRtcp([{ ...xr.packet, blocks }])).toThrow(naming('packets[0].blocks[0].type'));
  });

  it('refuses a padded packet only at the head of a compound', () => {
    const padded = { type: 'opaque', packetType: 210, format: 0, data: 'a0d2000100000004' };
    expect(writeRtcp([padded])).toEqual(hex(padded.data));
    expect(writeRtcp([rr.packet, padded])).toEqual(Buffer.concat([rr.bytes, hex(padded.data)]));
    expect(() => writeRtcp([padded, rr.packet])).toThrow(naming('packets[0].data'));
  });
});
