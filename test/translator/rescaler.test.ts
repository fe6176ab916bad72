import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Ecn, mergeMarks, parseRtcp, ReportRescaler, Session, writeRtcp } from '../../src/index.js';
import { Link, startVideoSource, VirtualClock } from '../../src/testing/index.js';
import { collect, VIDEO } from '../support/call.js';

const SSRC = 7;
const NONE = { ect0: 0, ect1: 0, ce: 0, notEct: 0, lost: 0, duplicates: 0 };
const BLOCK = { ssrc: SSRC, fractionLost: 0, cumulativeLost: 0, jitter: 0, lastSr: 0, delaySinceLastSr: 0 };

const feedback = (highestSequence, counts, ssrc = 1) => ({
  type: 'ecn-feedback',
  ssrc,
  mediaSsrc: SSRC,
  highestSequence,
  ...NONE,
  ...counts,
});
const regular = (highestSequence, counts) => [
  { type: 'rr', ssrc: 1, reports: [{ ...BLOCK, highestSequence, cumulativeLost: counts.lost ?? 0 }] },
  { type: 'xr', ssrc: 1, blocks: [{ type: 'ecn-summary', streams: [{ ssrc: SSRC, ...NONE, ...counts }] }] },
];

/** Translated packets are numbered from 1 and original ones from 1,001, unless told otherwise. */
function translator(sequence = 1, original = 1001) {
  const rescaler = new ReportRescaler(SSRC);
  const rescale = (packets) => rescaler.rescale(parseRtcp(writeRtcp(packets)).packets);
  return {
    rescale,
    report: (...args) => rescale([feedback(...args)])[0],
    /** `times` over, makes `to` packets of `from`, which have these marks in turn. */
    turn(from, to, times, marks = [Ecn.Ect0]) {
      const next = (_, i) => ({ sequence: original++ & 0xffff, ecn: marks[i % marks.length] });
      for (let i = 0; i < times; i++) {
        const originals = Array.from({ length: from }, next);
        for (let j = 0; j < to; j++) rescaler.record(sequence++ & 0xffff, originals);
      }
      return this;
    },
  };
}

describe('ReportRescaler', () => {
  it('doubles the counters where two packets become one (RFC 6679 §8.2)', () => {
    const { report } = translator().turn(2, 1, 50);
    expect(report(50, { ect0: 40, ce: 4, notEct: 1, lost: 6, duplicates: 1 })).toEqual(
      feedback(1100, { ect0: 80, ce: 8, notEct: 2, lost: 12, duplicates: 2 }),
    );
  });

  it('scales each increase by the ratio of its own range', () => {
    const { report } = translator().turn(4, 1, 10).turn(1, 1, 10);
    expect(report(10, { ect0: 8, ce: 2 })).toEqual(feedback(1040, { ect0: 32, ce: 8 }));
    expect(report(20, { ect0: 17, ce: 3 })).toEqual(feedback(1050, { ect0: 41, ce: 9 }));
  });

  it('keeps the sum, but rather keeps a counter from zero, and makes up for it later', () => {
    const { report } = translator().turn(1, 3, 20);
    expect(report(3, { ect0: 1, ce: 1, lost: 1 })).toEqual(feedback(1001, { ect0: 1, ce: 1, lost: 1 }));
    expect(report(60, { ect0: 57, ce: 2, lost: 1 })).toEqual(feedback(1020, { ect0: 17, ce: 2, lost: 1 }));
  });

  it('reports as unmarked what only a merge has marked', () => {
    const { report } = translator().turn(2, 1, 10, [Ecn.Ect0, Ecn.NotEct]);
    expect(report(5, { ect0: 5 })).toEqual(feedback(1010, { ect0: 5, notEct: 5 }));
    expect(report(10, { ect0: 5, notEct: 5 })).toEqual(feedback(1020, { ect0: 5, notEct: 15 }));
  });

  it('holds a mark on the rest of a split packet for the next report', () => {
    const { report } = translator().turn(1, 2, 9);
    expect(report(9, { ect0: 9 })).toEqual(feedback(1005, { ect0: 5 }));
    expect(report(10, { ect0: 9, ce: 1 })).toEqual(feedback(1005, { ect0: 5 }));
    expect(report(18, { ect0: 17, ce: 1 })).toEqual(feedback(1009, { ect0: 8, ce: 1 }));
  });

  it('takes a loss back, and is not set back by a late report', () => {
    const { report } = translator().turn(3, 1, 10).turn(1, 1, 10);
    report(10, { ect0: 9, lost: 1 });
    expect(report(20, { ect0: 20 })).toEqual(feedback(1040, { ect0: 40 }));
    expect(report(10, { ect0: 9, lost: 1 })).toEqual(feedback(1040, { ect0: 40 }));
  });

  it('counts once what comes both as a summary and as feedback', () => {
    const counts = { ect0: 7, ce: 1, lost: 2 };
    const doubled = { ect0: 14, ce: 2, lost: 4 };
    const { rescale } = translator().turn(2, 1, 20);
    expect(rescale([...regular(10, counts), feedback(10, counts)])).toEqual([
      ...regular(1020, doubled),
      feedback(1020, doubled),
    ]);
    expect(rescale(regular(20, { ...counts, ect0: 17 }))).toEqual(regular(1040, { ...doubled, ect0: 34 }));
  });

  it('follows the wraps of sequence numbers and counters', () => {
    const stream = translator(65_000, 65_500);
    for (let n = 10_000; n <= 80_000; n += 10_000) {
      expect(stream.turn(2, 1, 10_000).report(64_999 + n, { ce: n })).toEqual(
        feedback(65_499 + 2 * n, { ce: 2 * n }),
      );
    }
  });

  it('keeps receivers apart, and starts a late one where it joined', () => {
    const { report } = translator().turn(4, 1, 10).turn(2, 1, 10);
    expect(report(20, { ect0: 20 }, 1).ect0).toBe(60);
    expect(report(20, { ect0: 5 }, 2).ect0).toBe(10);
  });

  it('withholds what it cannot translate, and passes what is not its stream', () => {
    const others = [
      { ...feedback(5, { ce: 1 }), mediaSsrc: 8 },
      { type: 'bye', ssrcs: [1] },
    ];
    const ccfb = {
      type: 'ccfb',
      ssrc: 1,
      reportTimestamp: 0,
      streams: [{ ssrc: SSRC, beginSequence: 1, packets: [] }],
    };
    for (const { rescale } of [translator(), translator().turn(2, 1, 10)])
      expect(rescale([feedback(11, { ect0: 11 }), ccfb, ...others])).toEqual(others);
  });

  it('for any ratios, adds up to the original packets and shows each new mark and no other', () => {
    const size = fc.integer({ min: 1, max: 4 });
    const ranges = fc.array(
      fc.tuple(size, size, fc.integer({ min: 12, max: 40 }), fc.nat(3), fc.nat(3), fc.nat(2)),
    );
    const property = fc.property(ranges, (all) => {
      const stream = translator();
      const counts = { ...NONE };
      let [highest, originals, before] = [0, 0, NONE];
      for (const [from, to, times, ce, lost, duplicates] of all) {
        highest += to * times;
        originals += from * times;
        const increase = { ect0: to * times - ce - lost + duplicates, ce, lost, duplicates };
        for (const name in increase) counts[name] += increase[name];
        const now = stream.turn(from, to, times).report(highest, counts);
        expect(now.ect0 + now.ce + now.lost - now.duplicates).toBe(originals);
        expect(Math.sign(now.ce - before.ce)).toBe(Math.sign(ce));
        before = now;
      }
    });
    fc.assert(property, { seed: 82 });
  });
});

describe('between two sessions, a translator that', () => {
  it.each([
    ['merges', 2, 1, 'leap'],
    ['merges', 2, 1, 'rtp'],
    ['splits', 1, 3, 'leap'],
    ['splits', 1, 3, 'rtp'],
  ])('%s %i to %i keeps ECN on after a start by %s, and tells of congestion', (_, from, to, method) => {
    const clock = new VirtualClock(1);
    const downstream = new Link(clock, { delayMs: 10 });
    const upstream = new Link(clock, { delayMs: 10 });
    const rescaler = new ReportRescaler(SSRC);
    const toReceiver = (bytes, ecn) =>
      downstream.send({ bytes, ecn }, (it) => receiver.receive(it.bytes, it));
    let held = [];
    let sequence = 0;
    function translate(bytes, ecn, kind) {
      if (kind !== 'rtp') return toReceiver(bytes, ecn);
      const packet = Buffer.from(bytes);
      if (held.push({ ecn, sequence: packet.readUInt16BE(2) }) < from) return;
      for (let i = 0; i < to; i++, sequence++) {
        packet.writeUInt16BE(sequence, 2);
        rescaler.record(sequence, held);
        toReceiver(packet, mergeMarks(held.map((it) => it.ecn)));
      }
      held = [];
    }
    function report(original, ecn) {
      const bytes = writeRtcp(rescaler.rescale(parseRtcp(original).packets));
      upstream.send({ bytes, ecn }, (it) => sender.receive(it.bytes, it));
    }
    const options = { clock, feedback: 'ecn', controller: 'fixed', ecn: { method } };
    const sender = new Session({ ecnMode: 'setread', send: translate }, { ...options, ssrc: SSRC });
    const receiver = new Session({ ecnMode: 'setread', send: report }, options);
    const events = collect(clock, sender, 'ecn');
    startVideoSource(sender.addStream({ ...VIDEO, maxBitsPerSecond: 5e5 }), clock);

    clock.advance(10_000);
    downstream.conditions.middlebox = ({ ecn }) =>
      ecn !== Ecn.NotEct && clock.random() < 0.1 ? Ecn.Ce : ecn;
    clock.advance(20_000);
    expect(events.filter(({ reason }) => reason)).toEqual([]);
    expect(sender.ecn.state).toBe('active');
    const seen = receiver.getStats().inbound[0].packetsReceivedWithCe;
    const told = sender.getStats().outbound[0].remoteInbound.packetsReceivedWithCe;
    expect(told).toBeGreaterThan((0.9 * seen * from) / to);
    expect(told).toBeLessThanOrEqual(seen * from);
  });
});
