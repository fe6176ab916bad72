import { describe, expect, it } from 'vitest';
import { PersistentCongestion } from '../../src/breaker/persistent-congestion.js';
import { settingsFrom } from '../../src/breaker/settings.js';

const TIMING = { Td: 5000, Tdr: 1000, Tr: 100, Tf: 20, G: 1, Trr: 0 };
/** RFC 8083 §4.3, for 1,000 bytes, a round trip of 100 ms and a loss of a quarter. */
const LIMIT = (10 * 8000) / (0.1 * Math.sqrt((2 * 0.25) / 3));

const report = (packets, more) => ({
  durationMs: 1000,
  packets,
  bytes: 1000 * packets,
  covered: packets,
  lost: packets / 4,
  ...more,
});
const [OVER, UNDER] = [report(400), report(200)];

/** Gives the number of the report that trips, not counting a first one that only starts the clock. */
function tripsAt(reports, target = Infinity) {
  const breaker = new PersistentCongestion(settingsFrom({}, { minTdr: 1000 }), 1);
  const trips = [UNDER, ...reports].map((each) => breaker.add(each, TIMING, 1000, target));
  return { at: trips.findIndex(Boolean), trip: trips.find(Boolean) };
}

describe("a session's congestion breaker", () => {
  it('trips on three seconds over the limit, and tells the figures', () => {
    const { at, trip } = tripsAt(Array(5).fill(OVER));
    expect(at).toBe(3);
    expect(trip).toMatchObject({ reports: 3, loss: 0.25, bitsPerSecond: 3.2e6, holdOffMs: 3000 });
    expect(trip.limitBitsPerSecond).toBeCloseTo(LIMIT);
  });

  it.each([
    ['takes a second under the limit off those over it', [OVER, OVER, UNDER, OVER, OVER, OVER], 5],
    ['gives no credit for earlier good behaviour', [UNDER, UNDER, OVER, OVER, OVER], 5],
    ['joins frequent reports into seconds', Array(20).fill(report(100, { durationMs: 250 })), 12],
    ['counts a long report as a third at most', Array(4).fill(report(800, { durationMs: 2000 })), 3],
    ['leaves out the report that ends a blackout', [OVER, report(1200, { durationMs: 3000 }), OVER, OVER], 4],
    ['counts marks as losses', Array(4).fill(report(400, { lost: 0, marked: 0.25 })), 3],
  ])('%s', (_, reports, at) => {
    expect(tripsAt(reports).at).toBe(at);
  });

  it.each([
    ['waits a second for a controller that has cut below the limit', Array(6).fill(OVER), LIMIT / 2, 4],
    ['waits again after a second under the limit', [OVER, OVER, OVER, UNDER, OVER, OVER], LIMIT / 2, 6],
    ['does not wait for a cut that stays above the limit', Array(6).fill(OVER), 1.1 * LIMIT, 3],
  ])('%s', (_, reports, target, at) => {
    expect(tripsAt(reports, target).at).toBe(at);
  });

  it.each([
    ['since it was last wholly under the limit', [OVER, UNDER, OVER, OVER, OVER], 3],
    ['that were over the limit, while some excess is left', [OVER, OVER, UNDER, OVER, OVER], 4],
  ])('tells of the reports %s', (_, reports, count) => {
    expect(tripsAt(reports).trip.reports).toBe(count);
  });

  function levelAfter(reports, timing, recentPacketBytes = 1000) {
    const breaker = new PersistentCongestion(settingsFrom({}, { minTdr: 1000 }), 1);
    for (const each of [UNDER, ...reports])
      breaker.add(each, { ...TIMING, ...timing }, recentPacketBytes, Infinity);
    return breaker.level;
  }

  it('takes the larger of the recent packets and those of the slice for s', () => {
    expect([10, 2000].map((bytes) => (levelAfter([OVER], {}, bytes) * LIMIT) / 3.2e6)).toEqual([
      expect.closeTo(1),
      expect.closeTo(0.5),
    ]);
  });

  it('exempts a stream only if it sends less than a packet for each report and each round trip (§4.3)', () => {
    expect(levelAfter([report(4, { durationMs: 2000 })], { Tdr: 900 })).toBeGreaterThan(0);
    expect(levelAfter([report(2, { durationMs: 2000 })], { Tdr: 900 })).toBe(0);
  });

  it.each([
    [150, true],
    [151, false],
  ])(
    'takes reports %i ms apart, from a peer whose usual gap is 20 ms, for progress: %s',
    (durationMs, counts) => {
      expect(levelAfter(Array(8).fill(report(100, { durationMs })), { Tdr: 20 }) > 0).toBe(counts);
    },
  );

  it.each([
    [{ Tdr: 500, Tr: 100 }, 3000],
    [{ Tr: 600 }, 6000],
  ])('with %j waits %i ms: CB_INTERVAL, but three seconds at least', (timing, holdOffMs) => {
    const breaker = new PersistentCongestion(settingsFrom({}, { minTdr: 1000 }), 1);
    const trips = Array.from({ length: 8 }, () =>
      breaker.add(OVER, { ...TIMING, ...timing }, 1000, Infinity),
    );
    expect([trips.findIndex(Boolean), trips.find(Boolean).holdOffMs]).toEqual([holdOffMs / 1000, holdOffMs]);
  });

  it('starts afresh after a trip, and waits for a controller again', () => {
    const breaker = new PersistentCongestion(settingsFrom({}, { minTdr: 1000 }), 1);
    const trips = Array.from({ length: 9 }, () => breaker.add(OVER, TIMING, 1000, LIMIT / 2));
    expect([...trips.keys()].filter((i) => trips[i])).toEqual([4, 8]);
  });
});
