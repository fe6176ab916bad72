import { describe, expect, it } from 'vitest';
import { pathWith, range, reportOf } from './support.js';

/** Takes reports on a stream that has sent packets 1 to `count`. */
function sent(count) {
  const { read } = pathWith(range(1, count));
  return (now, ...fields) => read(reportOf(...fields), now).reports[0];
}

describe('a reporter that echoes no sender report', () => {
  it('is at least as far away as the first packet that it has not had is old', () => {
    expect(sent(100)(1000, 90).leastRttMs).toBe(1000 - 910);
  });

  it('gives no such bound when it has had every packet', () => {
    expect(sent(100)(5000, 100).leastRttMs).toBeUndefined();
  });

  it('has a repeat believed only after a third of its interval', () => {
    const report = sent(100);
    report(1000, 50);
    report(1900, 60);
    expect(report(2200, 60)).toBeUndefined();
    expect(report(2201, 60)).toMatchObject({ hasProgress: false, covered: 0 });
  });
});

describe('the interval between two blocks', () => {
  it('has what was passed, lost and marked in it', () => {
    const report = sent(100);
    report(500, 40, { cumulativeLost: 2 }, { ect0: 35, ce: 3, lost: 2 });
    const ack = report(900, 80, { cumulativeLost: 7, fractionLost: 32 }, { ect0: 60, ce: 13, lost: 7 });
    expect(ack).toMatchObject({ covered: 40, lost: 5, ce: 10 });
    expect(ack.interval).toMatchObject({
      durationMs: 400,
      covered: 40,
      lost: 5,
      loss: 1 / 8,
      marked: 1 / 4,
    });
    expect(ack.marks).toEqual({ from: 41, to: 80, arrived: [0, 0, 25, 10], duplicates: 0, late: 2 });
  });

  it('takes its loss from the fraction where the receiver fills in no count', () => {
    const report = sent(100);
    report(500, 40);
    expect(report(900, 80, { fractionLost: 64 }).interval.lost).toBe(10);
  });
});

it("takes a reporter's interval as the median of its last seven gaps", () => {
  const report = sent(100);
  let now = 0;
  const intervals = [1, 900, 900, 900, 900, 900, 900, 900, 100, 100, 100, 100].map((gapMs, i) => {
    now += gapMs;
    return report(now, i + 1).receiver.intervalMs;
  });
  expect(intervals).toEqual([5000, ...Array(10).fill(900), 100]);
});

it('takes a reporter for gone after five intervals of five seconds (RFC 3550 §6.3.5)', () => {
  const { receiver } = sent(1)(1000, 1);
  expect([26_000, 26_001].map((now) => receiver.hasGone(now))).toEqual([false, true]);
});

it.each([
  [3, 0],
  [-3, 0],
  [4, 1],
  [-4, 1],
])('takes counters that are off by %i packets for %i miscounts', (off, miscounts) => {
  const report = sent(100);
  report(500, 40, {}, { ect0: 40 });
  expect(report(900, 80, {}, { ect0: 80 + off }).receiver.counters.miscounts).toBe(miscounts);
});
