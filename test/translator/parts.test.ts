import { describe, expect, it } from 'vitest';
import { ScaledCounts } from '../../src/ecn/translator/scaled-counts.js';
import { SequenceMap } from '../../src/ecn/translator/sequence-map.js';
import { ReportRescaler } from '../../src/index.js';
import { blockOf, NO_COUNTS, range } from '../path/support.js';

describe('the map of sequence numbers', () => {
  function mapOf(...pairs) {
    const map = new SequenceMap();
    for (const [translated, sequence] of pairs) map.record(translated, [{ sequence }]);
    return map;
  }

  it('has the packet before a gap stand for it, until a late one fills its place', () => {
    const map = mapOf([10, 100], [13, 106], [11, 102], [13, 106]);
    expect([10, 11, 12, 13, 14].map((number) => map.find(number)?.original)).toEqual([
      100,
      102,
      100,
      106,
      undefined,
    ]);
  });

  it('finds the last 16,383 packets', () => {
    const map = mapOf([0, 0], [20_000, 5]);
    expect([3617, 3618].map((number) => map.find(number)?.original)).toEqual([undefined, 0]);
  });

  it('counts the unmarked packets that went on inside a marked one', () => {
    const map = new SequenceMap();
    map.record(1, [{ sequence: 1 }, { sequence: 2, ecn: 2 }, { sequence: 3, ecn: 0 }]);
    map.record(2, [{ sequence: 4 }]);
    expect([1, 2].map((number) => map.find(number).promoted)).toEqual([2, 2]);
  });
});

describe('scaled counters (RFC 6679 §8.2)', () => {
  function totalsAfter(...reports) {
    const counts = new ScaledCounts();
    for (const [reported, scale] of reports) counts.add({ ...NO_COUNTS, ...reported }, scale, 0);
    return counts.totals;
  }

  it('add up each increase at its own ratio', () => {
    expect(totalsAfter([{ ect1: 10 }, 2], [{ ect1: 20 }, 3]).ect1).toBe(50);
  });

  it.each([
    [2, 4],
    [4, 1],
  ])('take back two late packets at a ratio of %i, to leave %i lost while any is', (scale, lost) => {
    expect(totalsAfter([{ ect0: 6, lost: 4 }, 2], [{ ect0: 18, lost: 2 }, scale]).lost).toBe(lost);
  });

  it('show each new mark and loss, and let the largest count make up for it', () => {
    const first = { ect0: 4, ect1: 4, ce: 4, lost: 4 };
    const totals = totalsAfter([first, 1 / 4], [{ ect0: 10, ect1: 16, ce: 5, lost: 5 }, 1 / 4]);
    expect(totals).toMatchObject({ ect0: 3, ect1: 2, ce: 2, lost: 2 });
  });

  it.each(['ce', 'lost'])('show a new %s even where the totals then run ahead', (name) => {
    expect(totalsAfter([{ [name]: 1 }, 1 / 8], [{ [name]: 2 }, 1 / 8])[name]).toBe(2);
  });

  it('let any other count wait for that', () => {
    expect(totalsAfter([{ ect0: 1 }, 1 / 8], [{ ect0: 2 }, 1 / 8]).ect0).toBe(1);
  });
});

describe('the rescaler', () => {
  function merging() {
    const rescaler = new ReportRescaler(7);
    for (const i of range(1, 10)) rescaler.record(i, [{ sequence: 2 * i - 1 }, { sequence: 2 * i }]);
    const blocks = (ssrc, ...fields) =>
      rescaler.rescale([{ type: 'rr', ssrc, reports: [blockOf(...fields)] }])[0].reports;
    return { rescaler, blocks };
  }

  it.each([2 ** 23 - 1, -(2 ** 23)])('keeps a loss of %i within its 24 bits', (cumulativeLost) => {
    expect(merging().blocks(1, 10, { cumulativeLost })).toMatchObject([{ cumulativeLost }]);
  });

  it.each([
    [1023, 1],
    [1024, 0],
  ])('remembers a receiver behind %i others, or not', (others, count) => {
    const { blocks } = merging();
    for (const ssrc of range(0, others)) blocks(ssrc, 10);
    expect(blocks(0, 500)).toHaveLength(count);
  });

  it("passes on other streams' RFC 8888 feedback alone", () => {
    const { rescaler } = merging();
    const ccfb = (...ssrcs) => ({ type: 'ccfb', ssrc: 1, streams: ssrcs.map((ssrc) => ({ ssrc })) });
    expect(rescaler.rescale([ccfb(7), ccfb(7, 8)])).toEqual([ccfb(8)]);
  });

  it('refuses a packet that is made of none', () => {
    expect(() => merging().rescaler.record(11, [])).toThrow('originals');
  });
});
