import { describe, expect, it } from 'vitest';
import { DropTest } from '../../src/ecn/drop-test.js';
import { Marker } from '../../src/ecn/marker.js';
import { NonceChecker } from '../../src/ecn/nonce-checker.js';
import { observe } from '../../src/ecn/observation.js';
import { PathJudge } from '../../src/ecn/path-judge.js';
import { ReceiverView } from '../../src/ecn/receiver-view.js';
import { Ecn } from '../../src/marks.js';
import { pathWith, range } from '../path/support.js';

const byMark = ({ plain = 0, ect1 = 0, ect0 = 0, ce = 0 } = {}) => [plain, ect1, ect0, ce];
const seen = (sent, arrived, { inPhase = sent, late, duplicates = 0 } = {}) => ({
  ...{ sent: byMark(sent), sentInPhase: byMark(inPhase), arrived: byMark(arrived) },
  ...{ late: byMark(late), duplicates },
});
const clean = (packets, lost = 0, more = undefined) =>
  seen({ ect0: packets }, { ect0: packets - lost }, more);

function judged(observations, isMixed = false) {
  const judge = new PathJudge();
  const failure = observations.map((each, i) => judge.observe(each, isMixed, 1000 * i)).find(Boolean);
  return { failure, ...judge };
}

describe('marks that cannot have arrived so (RFC 6679 §7.4)', () => {
  const cleared = (count, more) => seen({ ect0: 10 }, { plain: count, ect0: 10 - count }, more);

  it.each([
    ['three cleared', [cleared(3)], undefined],
    ['four', [cleared(2), cleared(2)], 'cleared'],
    ['four, of which one may be a copy', [cleared(4, { duplicates: 1 })], undefined],
    ['four, of which one may be late', [cleared(4, { late: { plain: 1 } })], undefined],
    ['four remarked', [seen({ ect0: 4 }, { ect1: 4 })], 'remarked'],
    ['four CE on unmarked packets', [seen({ plain: 4 }, { ce: 4 })], 'all-ce'],
    ['four such, of which one may be a copy', [seen({ plain: 4 }, { ce: 4 }, { duplicates: 1 })], undefined],
    ['four each of two kinds', [seen({ ect0: 8 }, { plain: 4, ect1: 4 })], 'cleared'],
    ['four each of the other two', [seen({ plain: 8 }, { ect1: 4, ce: 4 })], 'remarked'],
    ['four with 2,000 good packets between', [cleared(3), clean(2000), cleared(1)], 'cleared'],
    ['four with more between', [cleared(3), clean(2000), clean(1), cleared(1)], undefined],
  ])('%s give %s', (_, observations, failure) => {
    expect(judged(observations).failure).toBe(failure);
  });

  it('are named for the few that were seen cleared, where marked packets also go missing', () => {
    expect(judged([seen({ ect0: 40, plain: 40 }, { plain: 41 })], true).failure).toBe('cleared');
  });
});

it.each([
  ['a mark that arrives', seen({ ect1: 1 }, { ect1: 1 }), true],
  ['a mark that arrives as CE', seen({ ect0: 1 }, { ce: 1 }), true],
  ['a mark that is lost', seen({ ect0: 1 }, {}), false],
  ['a mark from an earlier phase', seen({ ect0: 2 }, { ect0: 1, ce: 1 }, { inPhase: {} }), false],
])('%s verifies the path: %s', (_, observation, isVerified) => {
  expect(judged([observation]).isVerified).toBe(isVerified);
});

describe('nothing but CE', () => {
  const allCe = (packets, lost = 0) => seen({ ect0: packets }, { ce: packets - lost });

  it.each([
    ['on 20 packets in five seconds', [allCe(15), ...Array(5).fill(allCe(1))], 'all-ce'],
    ['on 19', [allCe(14), ...Array(5).fill(allCe(1))], undefined],
    ['with 5% lost', Array(6).fill(allCe(100, 5)), 'all-ce'],
    [
      'but for one of each ECT',
      [...Array(5).fill(allCe(9)), seen({ ect0: 5, ect1: 4 }, { ect0: 1, ect1: 1, ce: 7 })],
      undefined,
    ],
  ])('%s gives %s', (_, observations, failure) => {
    expect(judged(observations).failure).toBe(failure);
  });

  it('on both sides of one pause is no fault', () => {
    const judge = new PathJudge();
    expect([0, 60_000].map((now) => judge.observe(allCe(50), false, now))).toEqual([undefined, undefined]);
  });
});

describe('losses are looked into', () => {
  it.each([
    ['eight in a hundred', [clean(50, 4), clean(50, 4)], true],
    ['seven', [clean(50, 4), clean(50, 3)], false],
    ['seven among a few', [clean(10, 7)], false],
    ['eight, one of them hidden by a copy', [clean(100, 7, { duplicates: 1 })], true],
    ['eight in two hundreds', [clean(100, 7), clean(10, 1)], false],
    ['sixteen in one report on two hundred', [clean(200, 16)], true],
    ['fifteen', [clean(200, 15)], false],
    ['any from an earlier phase', [clean(100, 50, { inPhase: { ect0: 99 } })], false],
  ])('if they are %s: %s', (_, observations, isSuspect) => {
    expect(judged(observations).isSuspect).toBe(isSuspect);
  });

  it.each([
    [45, false],
    [46, true],
  ])('on a path that loses a quarter anyway, if they are %i in a hundred: %s', (lost, isSuspect) => {
    const judge = new PathJudge();
    judge.observe(seen({ ect0: 100, plain: 100 }, { ect0: 75, plain: 75 }), true, 0);
    judge.observe(clean(100, lost), false, 0);
    expect(judge.isSuspect).toBe(isSuspect);
  });
});

it('gives copies and earlier packets no credit as unmarked arrivals', () => {
  const test = new DropTest();
  const more = { inPhase: { ect0: 50, plain: 50 }, duplicates: 4 };
  test.add(seen({ ect0: 50, plain: 56 }, { ect0: 50, plain: 50 }, more));
  expect(test.plainLoss).toBeCloseTo(0.2);
});

it('takes for late no more packets than were sent with each mark before the run', () => {
  const { history, send } = pathWith(range(1, 10));
  for (const sequence of range(11, 20)) send(sequence, 0, Ecn.NotEct);
  const lateOf = (late) => observe(history, { from: 13, to: 20, late }, 0).late;
  expect([lateOf(0), lateOf(5)]).toEqual([byMark(), byMark({ plain: 2, ect0: 5 })]);
});

describe('a receiver', () => {
  it('is stalled when two reports, over a round trip apart, show nothing of what we send (§7.2.3)', () => {
    const receiver = new ReceiverView(0);
    const reports = [
      [false, 1, 1000],
      [false, 2, 1100],
      [false, 2, 1200],
      [true, 3, 1300],
      [false, 4, 1101],
    ];
    expect(reports.map(([has, sent, now]) => receiver.isStalled(has, sent, 100, now))).toEqual([
      false,
      false,
      false,
      false,
      true,
    ]);
  });

  it('that has reported on ECN may leave it out of a regular report', () => {
    const receiver = new ReceiverView(0);
    receiver.reportedEcn();
    expect(receiver.omittedEcn(false, false, 1000)).toBe(false);
  });
});

describe('the marker', () => {
  const markerOf = (random, method = 'rtp') =>
    new Marker({ method, nonce: false, random: () => random, onChange() {} });
  const marksAt = (marker, times) => times.map((now, index) => marker.mark(index, Ecn.Ect0, now));

  it('probes every 200 ms at least, but never with its first packet or twice in a row for that', () => {
    expect(marksAt(markerOf(0.9), [0, 10, 20, 209, 210, 900, 910])).toEqual([0, 2, 0, 0, 2, 0, 2]);
  });

  it.each([
    [0.124, Ecn.Ect0],
    [0.125, Ecn.NotEct],
  ])('probes with one packet in eight: a draw of %d gives %i', (random, mark) => {
    expect(marksAt(markerOf(random), [0, 10, 20]).at(-1)).toBe(mark);
  });

  it('compares only while it is active', () => {
    const marker = markerOf(0.9, 'leap');
    marker.compare(true);
    expect(marker.isComparing).toBe(true);
    marker.fail('dropped', 0);
    expect(marker.isComparing).toBe(false);
  });

  it('retries after 20, 40 and 80 s, and then gives up', () => {
    const marker = markerOf(0);
    const retries = range(1, 4).map(() => {
      marker.fail('cleared', 1000);
      return marker.status.retryAt;
    });
    expect([retries, marker.status.state]).toEqual([[21_000, 41_000, 81_000, null], 'off']);
  });

  it.each([
    [600_000, 40_000],
    [600_001, 20_000],
  ])('that has worked for %i ms since one failure retries the next after %i', (ms, waitMs) => {
    const marker = markerOf(0);
    marker.fail('cleared', 0);
    marker.activate(500_000);
    marker.fail('cleared', 500_000 + ms);
    expect(marker.status.retryAt).toBe(500_000 + ms + waitMs);
  });
});

describe("the nonce's map of excluded packets", () => {
  /** Each step is a block on ten ECT(0) packets, of which the first so many are excluded, and the counters. */
  function verdicts(steps) {
    const counters = { starts: 1, ce: 0, missing: 0 };
    const checker = new NonceChecker(pathWith(range(1, 100)).history, counters);
    return steps.map(([end, count, counts]) => {
      Object.assign(counters, { covered: end, ...counts });
      const excluded = new Uint8Array(10).fill(1, 0, count);
      const resultingSum = count % 2 === 0 ? 0 : Ecn.Ect0;
      return checker.check({ beginSequence: end - 9, excluded, initialSum: 0, resultingSum }) ?? 'ok';
    });
  }

  it.each([
    [
      'as many as the new marks and all losses',
      [
        [10, 2, { ce: 2, missing: 2 }],
        [20, 5, { ce: 5 }],
      ],
      'ok',
    ],
    [
      'no more',
      [
        [10, 2, { ce: 2, missing: 2 }],
        [20, 6, { ce: 5 }],
      ],
      'nonce-mismatch',
    ],
    [
      'what the first counters left out',
      [
        [10, 4, { missing: 1 }],
        [20, 4],
      ],
      'ok',
    ],
    [
      'no more than that',
      [
        [10, 4, { missing: 1 }],
        [20, 5],
      ],
      'nonce-mismatch',
    ],
    [
      'anything in a block that covers nothing new',
      [
        [10, 0],
        [10, 5],
      ],
      'ok',
    ],
  ])('may have %s', (_, steps, verdict) => {
    expect(verdicts(steps)).toEqual(['ok', verdict]);
  });

  it('is not judged by its sum where the log has let go', () => {
    const checker = new NonceChecker(pathWith(range(1, 500), { keepMs: 0 }).history, {});
    const block = { beginSequence: 1, excluded: new Uint8Array(10), initialSum: 0, resultingSum: 1 };
    expect(checker.check(block)).toBeUndefined();
  });
});
