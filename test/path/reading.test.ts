import { describe, expect, it } from 'vitest';
import { CcfbReader } from '../../src/feedback/ccfb.js';
import { RoundTripMeter } from '../../src/path/round-trip.js';
import { streamReports } from '../../src/path/stream-reports.js';
import { blockOf, NO_COUNTS, pathWith, range, reportOf } from './support.js';

function sent(sequences = range(1, 100), options = undefined) {
  const ends = pathWith(sequences, options);
  const report = (now, ...fields) => ends.read(reportOf(...fields), now).reports[0];
  return { ...ends, report };
}

const rr = (ssrc, ...reports) => ({ type: 'rr', ssrc, reports });
const ecnFeedback = (highestSequence, counts) => ({
  ...{ type: 'ecn-feedback', ssrc: 1, mediaSsrc: 7, highestSequence },
  ...{ ...NO_COUNTS, ...counts },
});
const pli = (mediaSsrc) => ({ type: 'opaque', ssrc: 1, mediaSsrc });

describe('a report that leaves our stream out', () => {
  const read = (...packets) => {
    const { silent, omissions } = sent().read(packets, 1000);
    return { silent, business: omissions.map(({ hasOtherBusiness }) => hasOtherBusiness) };
  };

  it.each([
    ['is silence if it has no block', [rr(1)], [1], [false]],
    ['is no silence beside feedback', [rr(1), pli(7)], [], [true]],
    ['is silence beside a packet that is no feedback', [rr(1), pli(undefined)], [1], [false]],
    ['is no omission if it speaks only of others', [rr(1, blockOf(1, { ssrc: 8 }))], [1], []],
    ['says nothing if it is crowded', [rr(1, ...range(8, 23).map((ssrc) => blockOf(1, { ssrc })))], [], []],
  ])('%s', (_, packets, silent, business) => {
    expect(read(...packets)).toEqual({ silent, business });
  });

  it('has other business if it speaks of another stream of ours, and omits none that has sent nothing', () => {
    const { path, read, receivers } = sent();
    path.record(path.open(8).history, { sequence: 1, bytes: 100, mark: 0, at: 0 });
    path.open(9);
    const { silent, omissions } = read([rr(1, blockOf(1, { ssrc: 8 }))], 1000);
    expect([silent, omissions.length]).toEqual([[], 1]);
    expect([omissions[0].stream === receivers, omissions[0].hasOtherBusiness]).toEqual([true, true]);
  });

  it('is passed over beside a stale block, but not beside stale feedback', () => {
    const { read, report } = sent();
    report(900, 50);
    expect(read([rr(1, blockOf(40)), rr(2)], 1000).silent).toEqual([]);
    expect(read([rr(1), ecnFeedback(40)], 1000).omissions).toHaveLength(1);
  });
});

it.each([
  ['ECN feedback with progress', [rr(1), ecnFeedback(60, { ect0: 60 })], true],
  ['ECN feedback without', [rr(1), ecnFeedback(50, { ect0: 50 })], false],
  ['a bare request', [pli(7)], true],
  ['a bare request about another stream', [pli(8)], false],
  ['a request behind a report', [rr(1), pli(7)], false],
  ['a bare packet that names no stream', [pli(undefined)], false],
])('%s shows that the return path works: %s (RFC 8083 §5)', (_, packets, hasFeedback) => {
  const { read, report } = sent();
  report(900, 50);
  expect(read(packets, 1000).hasFeedback).toBe(hasFeedback);
});

describe('who speaks for a stream', () => {
  it('is whoever first leaves it out, until it says BYE', () => {
    const { path, read, receivers } = sent();
    for (const ssrc of [1, 2]) read([rr(ssrc)], 1000);
    path.forgetReceiver(2);
    expect(receivers.speaker.ssrc).toBe(1);
    path.forgetReceiver(1);
    expect(receivers.speaker).toBeUndefined();
  });

  it('can be a newcomer to a full table, once another has gone', () => {
    const newcomerAt = (now) => {
      const { report } = sent(undefined, { maxReceivers: 1 });
      report(1000, 50);
      return report(now, 60, {}, undefined, 2)?.receiver.ssrc;
    };
    expect([26_000, 26_001].map(newcomerAt)).toEqual([undefined, 2]);
  });
});

describe('a block that shows no progress', () => {
  it.each([
    ['a later SR', { lastSr: 10 }, { lastSr: 11 }, true],
    ['an earlier SR', { lastSr: 10 }, { lastSr: 9 }, false],
    ['the same SR, held longer', { lastSr: 10 }, { lastSr: 10, delaySinceLastSr: 1 }, true],
    ['the same SR, held as long', { lastSr: 10 }, { lastSr: 10 }, false],
    ['no SR, after one that did', { lastSr: 10 }, {}, false],
    [
      'the same SR, under another count of cycles',
      { lastSr: 10 },
      { lastSr: 10, highestSequence: 65_586 },
      true,
    ],
  ])('and echoes %s is believed: %s', (_, first, second, isBelieved) => {
    const { report } = sent();
    report(1000, 50, first);
    expect(report(2000, 50, second) !== undefined).toBe(isBelieved);
  });
});

it.each([
  [10, 9, false],
  [10, 11, true],
  [0, 0, true],
])(
  "of another stack's packets, a block a cycle back that echoes %i and then %i is believed: %s",
  (...row) => {
    const { report } = sent(undefined, { isObserved: true });
    report(1000, 65_536 + 50, { lastSr: row[0] });
    expect(report(2000, 60, { lastSr: row[1] }) !== undefined).toBe(row[2]);
  },
);

describe('the loss that a report adds', () => {
  it('is none for a newcomer, who may have counted since any time', () => {
    const { report } = sent();
    expect(report(1000, 50, { cumulativeLost: 5 }).lost).toBe(5);
    expect(report(1000, 50, { cumulativeLost: 5 }, undefined, 2).lost).toBe(0);
  });

  it('leaves out the numbers that we skipped', () => {
    const { report } = sent([...range(1, 50), ...range(61, 100)]);
    report(500, 40);
    const { lost, covered, interval } = report(1000, 90, { cumulativeLost: 14, fractionLost: 71 });
    expect([covered, lost, interval.loss]).toEqual([40, 4, 0.1]);
  });

  it('takes in the packets that we repaired, once, and when the copies can have arrived', () => {
    const { report, history, send } = sent();
    const { highest } = history;
    for (const sequence of [5, 6]) history.repair(sequence);
    for (const step of [1, 2]) send(highest + step);
    expect([
      report(500, 40, { cumulativeLost: 3 }).lost,
      report(2000, highest + 1, { cumulativeLost: 2 }).lost,
      report(2400, highest + 2, { cumulativeLost: 2 }).lost,
    ]).toEqual([3, 1, 0]);
  });

  it('is not taken back by a count that starts over amid loss', () => {
    const { report } = sent();
    report(500, 40, { cumulativeLost: 30, fractionLost: 192 });
    expect(report(900, 80, { cumulativeLost: 2, fractionLost: 64 }).interval.lost).toBe(0);
  });

  it('is the same from blocks and from ECN feedback between them, whose count began elsewhere', () => {
    const { report, read } = sent();
    report(500, 40, { cumulativeLost: 7 }, { ect0: 38, lost: 3, duplicates: 1 });
    const [early] = read([ecnFeedback(60, { ect0: 55, lost: 7, duplicates: 2 })], 700).reports;
    expect([early.lost, report(900, 80, { cumulativeLost: 11 }).lost]).toEqual([3, 1]);
  });

  it.each([
    [{ cumulativeLost: 0 }, 0],
    [{ cumulativeLost: 2 }, 2],
    [{ cumulativeLost: 2, fractionLost: 32 }, 5],
    [{ cumulativeLost: -10, fractionLost: 128 }, 20],
    [{ cumulativeLost: -10 }, 0],
  ])('after 30 copies and then %j is %i, as a count may start over', (block, lost) => {
    const { report } = sent();
    report(500, 40, { cumulativeLost: -30 });
    expect(report(900, 80, block).lost).toBe(lost);
  });

  it('is the whole step of a count that was not negative', () => {
    const { report } = sent();
    report(500, 40, { cumulativeLost: 3 });
    expect(report(900, 80, { cumulativeLost: 8 }).interval.lost).toBe(5);
    expect(report(1000, 100, { cumulativeLost: 8, fractionLost: 128 }).interval.lost).toBe(0);
  });

  it('is none for a packet that left out of turn and came before the report passed it', () => {
    const { report } = sent([...range(1, 9), ...range(11, 20), 10, ...range(21, 40)]);
    expect([report(300, 15).lost, report(400, 18).lost, report(500, 30).lost]).toEqual([0, 0, 0]);
    expect(report(600, 40, { cumulativeLost: 2 }).lost).toBe(2);
  });

  it('goes by the numbers alone where the history has let go', () => {
    const { report } = sent(range(1, 500), { keepMs: 0 });
    expect([report(5000, 40).covered, report(5100, 100).covered]).toEqual([40, 60]);
  });
});

it('charges a stream with what its retransmission stream has sent', () => {
  const { report, history, send } = sent();
  history.rtxBytes = 30;
  report(1000, 40);
  send(101);
  history.rtxBytes = 80;
  expect(report(1100, 80).interval).toMatchObject({ packets: 1, bytes: 150 });
});

it.each([
  [1000, 1200],
  [1001, 5000],
])('after %i ms in which we sent nothing, the interval is %i', (idleMs, intervalMs) => {
  const { report, send } = sent();
  report(1000, 40);
  send(101, 1200);
  expect(report(1200 + idleMs, 80).receiver.intervalMs).toBe(intervalMs);
});

it("sorts a reporter's gaps to find their median", () => {
  const { report } = sent();
  const ack = [0, 900, 1000, 1500].map((now, i) => report(1000 + now, i + 1));
  expect(ack[3].receiver.intervalMs).toBe(500);
});

it('gives no least round trip once a real one is known', () => {
  const { report, path } = sent();
  path.roundTrips.sent([{ type: 'sr', ntpSeconds: 1, ntpFraction: 0 }], 500);
  expect(report(1000, 90, { lastSr: 0x10000 })).toMatchObject({ rttMs: 500, leastRttMs: undefined });
});

describe("RFC 6679's counters", () => {
  function after(first, second, to = 80, ends = sent()) {
    ends.report(500, 40, {}, first);
    const { marks, receiver } = ends.report(900, to, {}, second);
    return { marks, ...receiver.counters };
  }

  it('add up over every mark, less the duplicates (§8.2)', () => {
    const counts = { ect0: 10, ect1: 12, ce: 8, notEct: 7, lost: 9, duplicates: 6 };
    expect(sent().report(500, 50, {}, counts).marks).toMatchObject({
      from: 11,
      to: 50,
      arrived: [7, 12, 10, 8],
    });
  });

  it('that go back have started over, and add no marks', () => {
    expect(after({ ect0: 30, ce: 5, lost: 5 }, { ect0: 10, ce: 9, lost: 1 })).toMatchObject({
      ...{ marks: undefined, starts: 2, miscounts: 1, ce: 5, missing: 1, covered: 80 },
    });
  });

  it('that go back at the same packet are stale', () => {
    expect(after({ ect0: 40 }, { ect0: 39 }, 40)).toMatchObject({
      marks: undefined,
      starts: 1,
      miscounts: 0,
    });
  });

  it('tell of a late packet at the same packet', () => {
    expect(after({ ect0: 38, lost: 2 }, { ect0: 39, lost: 1 }, 40)).toMatchObject({
      marks: { arrived: [0, 0, 1, 0], late: 2 },
      missing: 1,
    });
  });

  it('count losses on past the wrap of their sixteen bits', () => {
    const ends = sent();
    ends.report(100, 10, {}, { lost: 0xffff, duplicates: 0xfff5 });
    expect(
      after({ ect0: 27, lost: 2, duplicates: 0xfff5 }, { ect0: 66, lost: 3, duplicates: 0xfff5 }, 80, ends)
        .missing,
    ).toBe(0x10003);
  });

  it.each([
    [102, 102],
    [103, 0],
  ])('with %i CE marks for 100 packets and two copies give %i', (ce, counted) => {
    expect(after({ ect0: 40 }, { ect0: 40, ce, duplicates: 2 }).ce).toBe(counted);
  });

  it('may be short by the numbers that we skipped, and what they miscount may be late', () => {
    const ends = sent([...range(1, 50), ...range(61, 100)]);
    expect(after({ ect0: 40 }, { ect0: 68 }, 80, ends)).toMatchObject({ miscounts: 0, marks: { late: 2 } });
  });

  it('say nothing of packets that the history has let go', () => {
    expect(sent(range(1, 500), { keepMs: 0 }).report(5000, 490, {}, { ect0: 490 }).marks).toBeUndefined();
  });
});

it.each([
  [-2, 1000 / 65_536],
  [-3, undefined],
])('a round trip of %i ms, as a coarse clock makes it, gives %s', (ms, sampleMs) => {
  const meter = new RoundTripMeter();
  meter.sent([{ type: 'sr', ntpSeconds: 1, ntpFraction: 0 }], 0);
  const sample = meter.sampleMs({ lastSr: 0x10000, delaySinceLastSr: 0x10000 }, 1000 + ms);
  expect(sample).toEqual(sampleMs && expect.closeTo(sampleMs, 6));
});

it('reads 256 reports of a datagram at most', () => {
  expect(streamReports(range(1, 600).map((ssrc) => rr(ssrc, blockOf(1))))).toHaveLength(256);
});

it('takes a packet that names no stream for no feedback', () => {
  const { read, report } = sent();
  report(900, 50);
  expect(read([{ type: 'app', ssrc: 1 }], 1000).hasFeedback).toBe(false);
  expect(read([{ type: 'opaque', ssrc: 1 }], 1000).hasFeedback).toBe(false);
});

describe('the results that are guessed from a report on ten packets', () => {
  const having = ({ results }, test) => results.filter(test).map(({ sequence }) => sequence);
  const lostIn = (feedback) => having(feedback, ({ status }) => status === 'lost');
  const markedIn = (feedback) => having(feedback, ({ ecn }) => ecn === 3);
  /** In `told`, x is a packet that RFC 8888 feedback had shown to have come, and a dot one that had not. */
  function guess(packets, told = '', beginSequence = 1) {
    const { path, read } = sent();
    const entries = [...told].map((each) => (each === 'x' ? 0x8000 : 0));
    new CcfbReader().read(
      { ssrc: 1, reportTimestamp: 0, streams: [{ ssrc: 7, beginSequence, entries }] },
      path,
      1000,
    );
    return path.estimate(read(packets, 5000).reports, 5000);
  }

  it('blame the last packets if the report was prompt, but never the one that it names', () => {
    const feedback = guess([ecnFeedback(10, { ect0: 7, ce: 1, lost: 2 })]);
    expect([lostIn(feedback), markedIn(feedback), feedback.results.length]).toEqual([[8, 9], [10], 10]);
  });

  it('are spread evenly otherwise', () => {
    const feedback = guess(reportOf(10, { cumulativeLost: 2 }, { ect0: 6, ce: 2, lost: 2 }));
    expect([lostIn(feedback), markedIn(feedback)]).toEqual([
      [4, 9],
      [5, 10],
    ]);
  });

  it('leave out what per-packet feedback has passed over', () => {
    expect(having(guess(reportOf(10), 'x', 8), () => true)).toEqual([9, 10]);
  });

  it.each([
    ['their share, where other feedback has told of half', 'xxxxx', 4, 2],
    ['no loss that was told before', '..xxx', 3, 1],
  ])('have %s', (_, told, lost, left) => {
    const { path, read, send } = sent([1]);
    read(reportOf(1), 20);
    for (const sequence of range(2, 11)) send(sequence);
    const entries = [...told].map((each) => (each === 'x' ? 0x8000 : 0));
    new CcfbReader().read(
      { ssrc: 1, reportTimestamp: 0, streams: [{ ssrc: 7, beginSequence: 2, entries }] },
      path,
      200,
    );
    const feedback = path.estimate(read(reportOf(11, { cumulativeLost: lost }), 5000).reports, 5000);
    expect([feedback.results.length, lostIn(feedback).length]).toEqual([5, left]);
  });
});
