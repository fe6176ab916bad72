import { expect, it } from 'vitest';
import { NonceChecker } from '../../src/ecn/nonce-checker.js';
import { emptyObservation } from '../../src/ecn/observation.js';
import { PathJudge } from '../../src/ecn/path-judge.js';
import { Ecn } from '../../src/marks.js';
import { EcnCounter } from '../../src/standalone/ecn-counter.js';

it('a single missing packet is a gap, which is owed feedback (RFC 6679 §7.3.2)', () => {
  const counter = new EcnCounter();
  const arrivals = [0, 1, 3, 2, 2].map((sequence) => counter.record(sequence, Ecn.Ect0));
  expect(arrivals).toEqual(['in-order', 'in-order', 'after-gap', 'late', 'duplicate']);
});

it.each([
  [4, 'all-ce'],
  [6, undefined],
])('five seconds of nothing but CE, with %i in 100 lost, give %s', (lost, failure) => {
  const judge = new PathJudge();
  const second = emptyObservation();
  second.sent[Ecn.Ect0] = second.sentInPhase[Ecn.Ect0] = 100;
  second.arrived[Ecn.Ce] = 100 - lost;
  const verdicts = [0, 1000, 2000, 3000, 4000, 5000].map((now) => judge.observe(second, false, now));
  expect(verdicts).toEqual([...Array(5).fill(undefined), failure]);
});

it('the third report in a row without a nonce block fails ECN', () => {
  const checker = new NonceChecker();
  const verdicts = Array.from({ length: 3 }, () => checker.check(undefined));
  expect(verdicts).toEqual([undefined, undefined, 'no-ecn-feedback']);
});
