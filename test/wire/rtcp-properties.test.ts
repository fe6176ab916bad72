import fc from 'fast-check';
import { expect, it } from 'vitest';
import { parseRtcp, RtcpParser, writeRtcp } from '../../src/wire/rtcp/index.js';
import { batchOf } from './rtcp-support.js';

const RUNS = { seed: 8888, numRuns: 500 };

const bits = (width) => fc.integer({ min: 0, max: 2 ** width - 1 });
const [u8, u16, u32] = [8, 16, 32].map(bits);
const list = (item, maxLength = 4) => fc.array(item, { maxLength });
const record = (fields, optional = {}) =>
  fc.record({ ...fields, ...optional }, { requiredKeys: Object.keys(fields), noNullPrototype: true });
const typed = (type, fields, optional) => record({ type: fc.constant(type), ...fields }, optional);
const words = (minLength) =>
  fc
    .array(u32, { minLength, maxLength: 4 })
    .map((all) => all.map((word) => word.toString(16).padStart(8, '0')).join(''));
const text = fc.string({ unit: 'binary', maxLength: 63 });
const counts = { ect0: u32, ect1: u32, ce: u16, notEct: u16, lost: u16, duplicates: u16 };
const reports = list(
  record({
    ssrc: u32,
    fractionLost: u8,
    cumulativeLost: fc.integer({ min: -(2 ** 23), max: 2 ** 23 - 1 }),
    highestSequence: u32,
    jitter: u32,
    lastSr: u32,
    delaySinceLastSr: u32,
  }),
  31,
);
const senderInfo = {
  ntpSeconds: u32,
  ntpFraction: u32,
  rtpTimestamp: u32,
  packetCount: u32,
  octetCount: u32,
};
const entry = fc.oneof(
  fc.constant({ received: false, ecn: 0, arrivalOffset: 0 }),
  record({ received: fc.constant(true), ecn: bits(2), arrivalOffset: bits(13) }),
);
const xrBlock = fc.oneof(
  typed('ecn-summary', { streams: list(record({ ssrc: u32, ...counts })) }),
  typed('opaque', { blockType: u8.filter((type) => type !== 13), typeSpecific: u8, data: words(0) }),
);
const opaque = fc
  .tuple(
    u8.filter((type) => type < 200 || type > 207),
    bits(5),
    words(0),
  )
  .map(([packetType, format, body]) => {
    const header = Buffer.of(0x80 | format, packetType, 0, body.length / 8);
    return { type: 'opaque', packetType, format, data: header.toString('hex') + body };
  });
const packet = fc.oneof(
  typed('sr', { ssrc: u32, ...senderInfo, reports }, { extension: words(1) }),
  typed('rr', { ssrc: u32, reports }, { extension: words(1) }),
  typed('sdes', {
    chunks: list(
      record({ ssrc: u32, items: list(record({ type: fc.integer({ min: 1, max: 255 }), text })) }),
    ),
  }),
  typed('bye', { ssrcs: list(u32, 31) }, { reason: text }),
  typed('app', {
    ssrc: u32,
    subtype: bits(5),
    name: fc.string({ minLength: 4, maxLength: 4 }),
    data: words(0),
  }),
  typed('ecn-feedback', { ssrc: u32, mediaSsrc: u32, highestSequence: u32, ...counts }),
  typed('xr', { ssrc: u32, blocks: list(xrBlock) }),
  typed('ccfb', {
    ssrc: u32,
    streams: list(record({ ssrc: u32, beginSequence: u16, packets: fc.array(entry, { minLength: 1 }) })),
    reportTimestamp: u32,
  }),
  opaque,
);
const compound = fc.array(packet, { minLength: 1, maxLength: 4 });

// Uniform bytes seldom pass the header checks, so most datagrams are damaged ones, or noise in sound frames.
const damaged = fc.tuple(compound, list(fc.tuple(fc.nat(), u8), 8)).map(([packets, edits]) => {
  const bytes = writeRtcp(packets);
  for (const [at, value] of edits) bytes[at % bytes.length] = value;
  return bytes;
});
const framedNoise = fc
  .tuple(
    fc.constantFrom(0x80, 0x81, 0x82, 0x88, 0x8b, 0xa1, 0xab),
    fc.integer({ min: 200, max: 207 }),
    fc.array(fc.constantFrom(0, 0, 0, 0, 1, 2, 5, 13, 0x80), { maxLength: 48, size: 'max' }),
  )
  .map(([first, type, body]) =>
    Buffer.from([first, type, 0, body.length >> 2, ...body.slice(0, body.length & ~3)]),
  );
const datagram = fc.oneof(
  fc.uint8Array(),
  damaged,
  list(framedNoise).map((packets) => Buffer.concat(packets)),
);

it.each([
  ['count', 'count'],
  ['count', 'auto'],
  ['count-minus-one', 'count-minus-one'],
])('what is written as the %s comes back unchanged as %s', (written, read) => {
  const property = fc.property(compound, (packets) => {
    const parsed = parseRtcp(writeRtcp(packets, { numReports: written }), { numReports: read });
    expect(parsed).toStrictEqual({ packets, errors: [] });
  });
  fc.assert(property, RUNS);
});

it('any bytes give packets or errors that survive JSON, and never an exception', () => {
  const property = fc.property(
    datagram,
    fc.constantFrom('auto', 'count', 'count-minus-one'),
    (bytes, numReports) => {
      const parsed = parseRtcp(bytes, { numReports });
      expect(parsed.packets.length + parsed.errors.length).toBeGreaterThan(0);
      expect(JSON.parse(JSON.stringify(parsed))).toStrictEqual(parsed);
      for (const { offset } of parsed.errors) expect(offset).toBeLessThan(Math.max(bytes.length, 1));
    },
  );
  fc.assert(property, RUNS);
});

it('a datagram reads the same in any batch as alone', () => {
  const parser = new RtcpParser();
  const property = fc.property(list(datagram), (datagrams) => {
    const results = datagrams.map(() => ({ packets: [], errors: [] }));
    const count = parser.parse(batchOf(datagrams));
    for (let i = 0; i < count; i++) {
      const view = parser.at(i);
      if (view.type === 'error') results[view.datagram].errors.push({ code: view.code, offset: view.offset });
      else results[view.datagram].packets.push(view.toJSON());
    }
    expect(results).toEqual(datagrams.map((bytes) => parseRtcp(bytes)));
  });
  fc.assert(property, RUNS);
});
