import { expect, it } from 'vitest';
import * as main from '../../src/index.js';
import * as testing from '../../src/testing/index.js';
import { faultyCall, healthyCall } from './generator.mjs';

// The first of the calls that `npm run bench:calls` plays.
const library = { ...main, ...testing };
const seeds = Array.from({ length: 50 }, (_, i) => i + 1);

it('no ordinary event harms a call', () => {
  expect(seeds.map((seed) => healthyCall(library, seed)).filter(({ faults }) => faults.length > 0)).toEqual(
    [],
  );
});

it('every dead path and every runaway is stopped', () => {
  expect(seeds.map((seed) => faultyCall(library, seed)).filter(({ isCaught }) => !isCaught)).toEqual([]);
});

it.each([
  ['with plain reports, the rate comes back from an outage during start-up', [622, 705, 1255, 1390, 10_065]],
  ['a freeze of our own is no queue', [7124]],
  ['a second receiver tells of no loss twice', [116, 178]],
  ['a repair is no second loss', [182, 730, 1352]],
  ['a late packet that comes before the first is no loss', [743]],
  ['a receiver that had counted copies starts over with no loss', [3321, 6770]],
  ['copies from before a jump or a collision keep their numbers, and set no clock', [145, 3877, 3953, 6726]],
  ['feedback that begins amid a stream calls no earlier packet lost', [12_334]],
  ['a receiver whose feedback always comes second has reported on ECN', [22_107]],
  ['a first packet counts, however far off the second is', [2121]],
])('%s', (_, seeds) => {
  expect(seeds.flatMap((seed) => healthyCall(library, seed).faults)).toEqual([]);
});

it('a receiver whose count starts over at late repairs hides no runaway', () => {
  expect(faultyCall(library, 274)).toMatchObject({ fault: 'runaway', isCaught: true });
});
