import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { EcnCounter } from '../../src/index.js';
import { Ecn } from '../../src/marks.js';
import { countsSince } from '../../src/path/remote-counters.js';

describe('EcnCounter', () => {
  it.each([
    ['a run across the wrap', [65534, 65535, 0, 1], 'in-order', 0x10001, 0, 0],
    ['a gap across the wrap', [65534, 2], 'after-gap', 0x10002, 3, 0],
    ['a late packet from before the wrap', [65534, 1, 65535], 'late', 0x10001, 1, 0],
    ['a copy, which hides no loss', [1, 3, 3], 'duplicate', 3, 1, 1],
    ['a copy of a late packet', [1, 3, 2, 2], 'duplicate', 3, 0, 1],
    ['a packet that the first one overtook', [1, 65534], 'late', 1, 2, 0],
    ['a gap wider than its memory', [0, 2500, 2048], 'late', 2500, 2498, 0],
    ['one stray', [1, 2, 30000, 3], 'in-order', 3, 0, 1],
    ['a sender that starts over', [1, 2, 30000, 30001], 'in-order', 30001, 0, 0],
  ])('counts %s', (_, sequences, arrival, highestSequence, lost, duplicates) => {
    const counter = new EcnCounter();
    expect(sequences.map((sequence) => counter.record(sequence, Ecn.Ect0)).at(-1)).toBe(arrival);
    expect([counter.highestSequence, counter.lost, counter.duplicates]).toEqual([
      highestSequence,
      lost,
      duplicates,
    ]);
  });

  it("counts each copy's own mark, and an unread mark under none", () => {
    const counter = new EcnCounter();
    for (const ecn of [0, 1, 1, 2, 2, 2, 3, 3, 3, 3, undefined]) counter.record(7, ecn);
    expect(counter.toJSON()).toEqual({ notEct: 1, ect1: 2, ect0: 3, ce: 4, lost: 0, duplicates: 10 });
    expect(counter.packets).toBe(11);
  });

  it("agrees with RFC 6679 §5.1's definitions, worked out from a set of all that came", () => {
    const steps = fc.array(fc.tuple(fc.nat(900), fc.oneof(fc.nat(3), fc.nat(1000))), {
      minLength: 1,
      maxLength: 400,
      size: 'max',
    });
    fc.assert(
      fc.property(fc.nat(0xffff), steps, (first, moves) => {
        const counter = new EcnCounter();
        let front = first;
        const arrivals = moves.map(([ahead, behind]) => {
          front += ahead % 3 === 0 ? 0 : ahead;
          return front - behind;
        });
        for (const extended of arrivals) counter.record(extended & 0xffff, Ecn.Ce);
        const { size } = new Set(arrivals);
        expect(counter.lost).toBe(Math.max(...arrivals) - Math.min(...arrivals) + 1 - size);
        expect(counter.duplicates).toBe(arrivals.length - size);
      }),
      { seed: 6679 },
    );
  });
});

it('differences of counters cross their wraps, and a late packet makes that of lost negative', () => {
  const before = {
    lost: 0,
    ect0: 0xfffffffe,
    ect1: 0x7fffffff,
    ce: 0xffff,
    notEct: 0xfff0,
    duplicates: 0xffff,
  };
  const after = { ect0: 70_000, ect1: 0x80000000, ce: 2, notEct: 0, lost: 0xffff, duplicates: 0 };
  expect(countsSince(before, after)).toEqual({
    ect0: 70_002,
    ect1: 1,
    ce: 3,
    notEct: 16,
    lost: -1,
    duplicates: 1,
  });
});
