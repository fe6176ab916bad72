import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { parseRtcp, RtcpParser, writeRtcp } from '../../src/wire/rtcp/index.js';
import { describeWith } from '../support/prerequisite.js';
import { batchOf, hex } from '../wire/rtcp-support.js';
import { comparable, underPeerNames } from './rtcp-peer-fields.js';

const corpus = process.env.ECN_RTP_CORPUS;
const needs = { ECN_RTP_CORPUS: Boolean(corpus) && existsSync(corpus) };
const lines = (file) => readFileSync(join(corpus, file), 'utf8').trim().split('\n');
const rows = (file) => lines(file).map((line) => JSON.parse(line));

const FRAMING_FAULTS = ['empty-datagram', 'truncated-header', 'bad-version', 'bad-length'];

const OPAQUE_BODY = 'the fault is in the body of a feedback format that we leave opaque';
/** Vectors that the peer refuses and we accept, with the type that we give and why. */
const ACCEPTED = {
  'TWCC promising three small deltas': ['opaque', OPAQUE_BODY],
  'TWCC promising two large deltas': ['opaque', OPAQUE_BODY],
  'NACK with no pairs': ['opaque', OPAQUE_BODY],
  'FIR with half an entry': ['opaque', OPAQUE_BODY],
  'TMMBR with no request': ['opaque', OPAQUE_BODY],
  'APP data not word-aligned after padding': ['app', 'libwebrtc refuses what pion sends and accepts'],
};

/** Vectors that the peer accepts and we refuse, with our code and why. */
const REFUSED = {
  'TWCC two run-length chunks': [
    'bad-padding',
    'P is set and the count is 0, though it includes itself (RFC 3550 §6.4.1)',
  ],
};

/** Vectors whose `expect` is not simply the fields of each packet, each put into that form. */
const RESHAPED = {
  // pion gave the whole compound to its SR decoder, which took the SDES for an extension.
  'SR then SDES from a real call': ({ ProfileExtensions, ...sr }) => [
    { ...sr, ProfileExtensions: '' },
    { type: 'sdes', byteLength: ProfileExtensions.length / 2 },
  ],
  // Reduced-size RTCP (RFC 5506) need not start with a report.
  'BYE then PLI with no leading report': () => [
    { type: 'bye' },
    { type: 'opaque', packetType: 206, format: 1 },
  ],
  'receiver report with a cumulative loss of minus one': ({ senderSsrc, ...block }) => [
    { senderSsrc, reports: [block] },
  ],
};

function expectFields(bytes, vector) {
  expect(parseRtcp(bytes).errors).toEqual([]);
  const parser = new RtcpParser();
  const ours = Array.from({ length: parser.parse(batchOf([bytes])) }, (_, i) => {
    const view = parser.at(i);
    if (view.type === 'opaque') {
      expect(hex(view.toJSON().data)).toEqual(bytes.subarray(view.offset, view.offset + view.byteLength));
    }
    return underPeerNames(view);
  });
  const expected = RESHAPED[vector.name]?.(vector.expect) ?? vector.expect.packets ?? [vector.expect];
  expect(ours).toMatchObject(comparable(expected, ours));
  // Padding is the only thing that plain objects do not keep.
  if (ours.every(({ type, padding }) => type === 'opaque' || padding === 0)) {
    expect(writeRtcp(parseRtcp(bytes).packets)).toEqual(bytes);
  }
}

describeWith(needs, "other implementations' RTCP vectors", () => {
  const vectors = rows('rtcp-vectors.jsonl');

  it('has a vector, with the opposite verdict, for each stated difference', () => {
    const verdicts = (names) =>
      Object.keys(names).map((name) => vectors.find((vector) => vector.name === name)?.valid);
    expect(new Set(verdicts(ACCEPTED))).toEqual(new Set([false]));
    expect(new Set([...verdicts(REFUSED), ...verdicts(RESHAPED)])).toEqual(new Set([true]));
  });

  for (const vector of vectors) {
    const bytes = hex(vector.hex);
    const title = `${vector.source.split(' ')[0]}: ${vector.name}`;

    if (!vector.framed) {
      it(`${title}: refused, because its lengths do not add up`, () => {
        expect(FRAMING_FAULTS).toContain(parseRtcp(bytes).errors.at(-1)?.code);
      });
      // pion's decoders of single packets ignore the length field, and these vectors have it wrong.
      if (vector.valid) {
        it(`${title}: has the peer's fields once its length is put right`, () => {
          const mended = Buffer.from(bytes);
          mended.writeUInt16BE(bytes.length / 4 - 1, 2);
          expectFields(mended, vector);
        });
      }
    } else if (vector.name in ACCEPTED) {
      const [type, why] = ACCEPTED[vector.name];
      it(`${title}: accepted, because ${why}`, () => {
        expect(parseRtcp(bytes)).toMatchObject({ packets: [{ type }], errors: [] });
      });
    } else if (vector.name in REFUSED) {
      const [code, why] = REFUSED[vector.name];
      it(`${title}: refused, because ${why}`, () => {
        expect(parseRtcp(bytes)).toEqual({ packets: [], errors: [{ code, offset: 0 }] });
      });
    } else if (vector.valid) {
      it(`${title}: has the peer's fields`, () => expectFields(bytes, vector));
    } else {
      it(`${title}: refused, as by the peer`, () => {
        expect(parseRtcp(bytes)).toEqual({ packets: [], errors: [{ code: expect.any(String), offset: 0 }] });
      });
    }
  }
});

describeWith(needs, 'live RFC 8888 feedback', () => {
  const MARKS = ['not-ect', 'ect1', 'ect0', 'ce'];

  it.each(['auto', 'count'])("reads Chromium's as %s, and writes the same bytes", (numReports) => {
    for (const row of rows('ccfb-chromium.jsonl')) {
      const { packets, errors } = parseRtcp(hex(row.hex), { numReports });
      const blocks = packets[0].streams.map((stream) => ({
        ssrc: stream.ssrc,
        beginSeq: stream.beginSequence,
        reported: stream.packets.map(({ received, ecn }) => (received ? MARKS[ecn] : 'lost')),
      }));
      expect({ blocks, errors }).toEqual({ blocks: row.blocks, errors: [] });
      expect(writeRtcp(packets)).toEqual(hex(row.hex));
    }
  });

  // SCReAM reports the 64 sequence numbers up to the highest that arrived, so the last is always received.
  it.each(['auto', 'count-minus-one'])("reads SCReAM's as %s, and writes the same bytes", (numReports) => {
    const marks = new Set();
    for (const line of lines('ccfb-scream.hex')) {
      const { packets, errors } = parseRtcp(hex(line), { numReports });
      expect({ packets, errors }).toMatchObject({
        packets: [{ type: 'ccfb', ssrc: 10, streams: [{ ssrc: 100 }] }],
        errors: [],
      });
      const entries = packets[0].streams[0].packets;
      expect([entries.length, entries.at(-1).received]).toEqual([64, true]);
      for (const { received, ecn } of entries) if (received) marks.add(MARKS[ecn]);
      expect(writeRtcp(packets, { numReports: 'count-minus-one' })).toEqual(hex(line));
    }
    expect(marks).toEqual(new Set(['ect1', 'ce']));
  });

  it("loses the newest packet of SCReAM's when told to read the count", () => {
    for (const line of lines('ccfb-scream.hex')) {
      expect(parseRtcp(hex(line), { numReports: 'count' }).packets[0].streams[0].packets).toHaveLength(63);
    }
  });
});
