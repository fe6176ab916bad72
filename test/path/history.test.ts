import fc from 'fast-check';
import { expect, it } from 'vitest';
import { pathWith, range, reportOf } from './support.js';

it('knows of each packet what a list would, across skipped numbers, copies and the wraps of its totals', () => {
  const burst = fc.record({
    skipped: fc.constantFrom(0, 0, 1, 70),
    count: fc.constantFrom(1, 5, 200, 30_000),
    mark: fc.constantFrom(0, 1, 2),
    copies: fc.nat(2),
  });
  const agrees = (bursts, fromEnd, span, phaseShare) => {
    const { path, history, send } = pathWith([]);
    const sent = new Map();
    let sequence = 65_000;
    for (const { skipped, count, mark, copies } of bursts) {
      sequence += skipped;
      for (let left = count; left > 0; left--) {
        sent.set(++sequence, { mark, index: path.packets, ordinal: sent.size + 1 });
        send(sequence, path.packets, mark);
      }
      for (let left = copies; left > 0; left--) send(sequence, path.packets, 0);
    }
    const to = sequence - fromEnd;
    const from = Math.max(history.lowest, to - span);
    const phase = Math.floor(phaseShare * path.packets);
    const marks = [0, 0, 0, 0];
    for (const each of range(from, Math.max(to, from - 1)))
      if (sent.get(each)?.index >= phase) marks[sent.get(each).mark]++;
    expect(history.countMarks(from, to, phase)).toEqual(marks);
    for (const each of [from, to, sequence]) {
      const entry = sent.get(each);
      expect([history.markOf(each), history.ordinalOf(each)]).toEqual([entry?.mark, entry?.ordinal ?? 0]);
      if (entry)
        expect([history.indexOf(each), history.bytesThrough(each)]).toEqual([
          entry.index,
          100 * (entry.index + 1),
        ]);
    }
  };
  const share = fc.constantFrom(0, 0.5, 0.99, 0.9999);
  fc.assert(
    fc.property(fc.array(burst, { minLength: 1, maxLength: 8 }), fc.nat(300), fc.nat(40_000), share, agrees),
    { seed: 1, numRuns: 150 },
  );
});

it.each([
  ['that no report has passed, for as long as it may', { marginMs: 0, keepMs: 3000 }, undefined, 700],
  ['that reports have passed by less than the margin', { marginMs: 1000, keepMs: Infinity }, 500, 400],
])('keeps the packets %s, and lets go of much older ones', (_, retention, reported, oldestNeeded) => {
  const { path, history, send, read } = pathWith([], retention);
  for (const sequence of range(-5000, 1000)) {
    send(sequence + 10_000, 10 * sequence + 60_000);
    if (reported === undefined || sequence > reported || sequence % 50 !== 0) continue;
    read(reportOf(sequence + 10_000), 10 * sequence + 60_000);
    path.reviewNeeds(10 * sequence + 60_000);
  }
  expect([oldestNeeded, -2000].map((each) => history.markOf(each + 10_000))).toEqual([2, undefined]);
});
