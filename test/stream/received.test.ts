import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Ecn, EcnCounter } from '../../src/index.js';

/** 4,000 packets of 8 kHz audio, 20 ms apart, and then these, each as a step in number, in media time and on the clock. */
function after(steps) {
  const counter = new EcnCounter();
  const record = (n, mediaMs, at) =>
    counter.record((65_000 + n) & 0xffff, Ecn.Ect0, {
      timestamp: (2 ** 32 - 1e5 + 8 * mediaMs) >>> 0,
      payloadType: 0,
      at,
    });
  for (let n = -3999; n <= 0; n++) if (n !== -500 && n !== -5) record(n, 20 * n, 1e5 + 20 * n);
  const arrivals = steps.map(([n, mediaMs, ms]) => record(n, mediaMs, 1e5 + ms));
  const highest = (counter.highestSequence - 65_000) & 0xffff;
  return { arrival: arrivals.at(-1), lost: counter.lost - 2, duplicates: counter.duplicates, highest };
}

const run = (count, n, mediaMs, ms, gapMs = 20) =>
  Array.from({ length: count }, (_, i) => [n + i, mediaMs + 20 * i, ms + gapMs * i]);
const ELSEWHERE = 1e8;

describe('the rule for a jump in the numbers', () => {
  it.each([
    ['a step of 100, whatever the timestamp', run(2, 100, ELSEWHERE, 20), 99],
    ['a step of 101 with a timestamp that fits', run(2, 101, 20, 20), 100],
    ['a step of 2,999 with a timestamp that fits', run(2, 2999, 20, 20), 2998],
    ['an outage of a minute', run(2, 3000, 60_000, 60_000), 2999],
    ['an outage of more than half a cycle', run(2, 40_000, 800_000, 800_000), 39_999],
    ['an outage in which the stream ran at nearly four times its pace', run(2, 3900, 20_000, 20_000), 3899],
    ['an outage that an emptying queue hides from the clock', run(2, 3000, 60_000, 1), 2999],
  ])('takes %s for loss', (_, steps, lost) => {
    expect(after(steps)).toEqual({ arrival: 'in-order', lost, duplicates: 0, highest: steps[1][0] });
  });

  it.each([
    ['a step of 101 with another timestamp', run(2, 101, ELSEWHERE, 20)],
    ['a step of 3,000 with no time between', run(2, 3000, 20, 20)],
    ['a step of more than four times the pace', run(2, 4100, 20_000, 20_000)],
    ['a long step after a hold, with another timestamp', run(2, 3000, ELSEWHERE, 60_000)],
    ['a long step after a hold, with an older timestamp', run(2, 3000, -20, 60_000)],
    ['a step back by one with newer media', run(2, -1, 20, 20)],
    ['a step back by 1,500 with newer media', run(2, -1500, 20, 20)],
    ['a step back by 1,500 after a long hold', run(2, -1500, 900_000, 900_000)],
    ['a step back into an old gap with newer media', run(2, -500, 20, 20)],
    ['a step back with another timestamp', run(2, -200, -ELSEWHERE, 20)],
    ['a step far back', run(2, -20_000, 20, 20)],
    ['the same packets again for a second', run(51, -1500, -30_000, 20)],
  ])('takes %s for a restart', (_, steps) => {
    const highest = steps.at(-1)[0] & 0xffff;
    expect(after(steps)).toEqual({ arrival: 'in-order', lost: 0, duplicates: 0, highest });
  });

  it('counts what was lost while a restart looked like copies', () => {
    const steps = run(51, -1500, -30_000, 20).filter((_, i) => i !== 7 && i !== 8);
    expect(after(steps)).toMatchObject({ lost: 2, duplicates: 0 });
  });

  it.each([
    ['a stray', run(1, 20_000, 20, 20)],
    [
      'two strays out of sequence',
      [
        [20_000, 20, 20],
        [20_002, 40, 40],
      ],
    ],
    ['copies for just under a second', run(50, -1500, -30_000, 20)],
    ['nine copies over a longer time', run(9, -1500, -30_000, 20, 500)],
    ['a burst of copies from further back than it can place', run(20, -3000, -60_000, 20, 1)],
  ])('takes %s for duplicates', (_, steps) => {
    expect(after(steps)).toEqual({ arrival: 'duplicate', lost: 0, duplicates: steps.length, highest: 0 });
  });

  it('takes copies between new packets for duplicates, however long they go on', () => {
    const steps = run(200, 1, 20, 20).flatMap(([n, mediaMs, ms]) => [
      [n, mediaMs, ms],
      [n - 300, mediaMs - 6000, ms],
    ]);
    expect(after(steps)).toMatchObject({ lost: 0, duplicates: 200, highest: 200 });
  });

  it.each([
    ['500 behind', [-500, -10_000, 20]],
    ['nearby, of a frame that is shown later', [-5, 100, 20]],
  ])('takes a missing packet %s for late', (_, step) => {
    expect(after([step])).toEqual({ arrival: 'late', lost: -1, duplicates: 0, highest: 0 });
  });
});

it('counts losses and copies as a set of the numbers does, through long runs, gaps and lateness', () => {
  const move = fc.record({
    gap: fc.constantFrom(0, 0, 1, 99, 2500),
    run: fc.constantFrom(1, 2, 31, 2047, 2049, 5000),
    back: fc.array(fc.integer({ min: 0, max: 2047 }), { maxLength: 5 }),
  });
  const agrees = (moves) => {
    const [counter, seen] = [new EcnCounter(), new Set()];
    let highest = -1;
    function record(number) {
      const isCopy = counter.record(number & 0xffff, Ecn.Ect0) === 'duplicate';
      if (isCopy !== seen.has(number)) throw new Error(`${number} is misjudged`);
      seen.add(number);
    }
    record(++highest);
    for (const { gap, run, back } of moves) {
      highest += gap;
      for (let left = run; left > 0; left--) record(++highest);
      for (const step of back) record(Math.max(0, highest - step));
    }
    expect(counter.lost).toBe(highest + 1 - seen.size);
  };
  fc.assert(fc.property(fc.array(move, { maxLength: 8 }), agrees), { seed: 1, numRuns: 100 });
});
