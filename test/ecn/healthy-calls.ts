import { expect } from 'vitest';
import { Ecn } from '../../src/marks.js';
import { VirtualClock } from '../../src/testing/index.js';
import { editCounters, FORMATS, failures, METHODS, startEcnCall } from './support.js';

/** The counters as they would read in an old call, each a little short of its wrap. */
const aboutToWrap = editCounters((counts) => ({
  ...counts,
  ect0: (counts.ect0 - 300) >>> 0,
  ect1: (counts.ect1 - 200) >>> 0,
  ce: (counts.ce - 20) & 0xffff,
  notEct: (counts.notEct - 10) & 0xffff,
  lost: (counts.lost - 30) & 0xffff,
  duplicates: (counts.duplicates - 15) & 0xffff,
}));

/** The path carries marks, and does all else to packets that it may. The moduli share no factor, so all mixes occur. */
function runHealthyCall(seed) {
  const dice = new VirtualClock(seed ^ 0x5eed);
  const upTo = (max) => max * dice.random();
  const rough = () => ({ delayMs: upTo(100), loss: upTo(0.2), duplication: upTo(0.1), jitterMs: upTo(80) });
  const ceChance = seed % 5 === 0 ? upTo(0.3) : 0;
  const middlebox = ({ ecn }) => (ecn !== Ecn.NotEct && dice.random() < ceChance ? Ecn.Ce : ecn);
  const call = startEcnCall({
    seed,
    feedback: FORMATS[seed % 2],
    ecn: { method: METHODS[seed % 3], nonce: seed % 7 < 2 },
    both: { reducedSize: seed % 11 < 7, breakers: false },
    path: { ...rough(), middlebox },
    back: rough(),
    stream: { firstSequence: 0xffff - Math.floor(upTo(1000)) },
  });
  if (seed % 13 < 6) call.backward.edit = aboutToWrap;

  const { loss } = call.forward.conditions;
  call.clock.advance(upTo(10_000));
  call.forward.conditions.loss = 1;
  call.clock.advance(upTo(2000));
  call.forward.conditions.loss = loss;
  call.clock.advance(15_000 - call.clock.now());
  return call;
}

export function expectHealthyCallsToKeepEcn(calls) {
  for (let seed = 0; seed < calls; seed++) {
    const call = runHealthyCall(seed);
    expect([failures(call), call.sender.ecn.state], `seed ${seed}`).toEqual([[], 'active']);
  }
}
