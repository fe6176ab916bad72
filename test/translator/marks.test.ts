import { describe, expect, it } from 'vitest';
import { Ecn, forwardMark, mergeMarks } from '../../src/index.js';

const { NotEct, Ect0, Ect1, Ce } = Ecn;

describe('forwardMark', () => {
  it.each([
    ['copies the mark', undefined, [NotEct, Ect0, Ect1, Ce, NotEct]],
    [
      'clears ECT and drops CE on a leg without ECN',
      { carriesEcn: false },
      [NotEct, NotEct, NotEct, 'drop', NotEct],
    ],
    ['sets CE only on what is ECN-capable', { congested: true }, ['drop', Ce, Ce, Ce, 'drop']],
    [
      'can only drop on a congested leg without ECN',
      { carriesEcn: false, congested: true },
      Array(5).fill('drop'),
    ],
  ])('%s', (_, leg, expected) => {
    expect([NotEct, Ect0, Ect1, Ce, undefined].map((mark) => forwardMark(mark, leg))).toEqual(expected);
  });

  it('refuses a whole TOS byte', () => {
    expect(() => forwardMark(0xba)).toThrow(/arrived must be/);
  });
});

describe('mergeMarks', () => {
  it.each([
    [[NotEct, undefined], NotEct],
    [[NotEct, Ect1], Ect1],
    [[Ect0, NotEct], Ect0],
    [[Ect1, Ect0, Ect1], Ect0],
    [[Ect0, Ce, NotEct], Ce],
  ])('makes of %j the mark %i', (marks, expected) => {
    expect(mergeMarks(marks)).toBe(expected);
  });

  it('needs a packet', () => {
    expect(() => mergeMarks([])).toThrow(/one mark or more/);
  });
});
