import { describe, expect, it } from 'vitest';
import { Congestion } from '../../src/breaker/congestion.js';
import { checkStreamOptions, FrameMeter } from '../../src/breaker/frame-meter.js';
import { RtcpTimeout } from '../../src/breaker/rtcp-timeout.js';
import { longestWindowMs, shortestWindowMs } from '../../src/breaker/rules.js';
import { settingsFrom } from '../../src/breaker/settings.js';
import { Usability } from '../../src/breaker/usability.js';
import { pathWith, range } from '../path/support.js';

const every = (ms, from, to) => range(0, (to - from) / ms).map((i) => from + ms * i);

describe('the frame meter (RFC 8083 §3)', () => {
  function meterAfter(times, bytesOf = () => 100) {
    const meter = new FrameMeter({});
    for (const [i, at] of times.entries()) meter.record(i, { at, bytes: bytesOf(i) });
    return meter;
  }

  it.each([
    ['the longest gap of a second', [50_000, 50_300, 50_320], 300],
    ['one from nine seconds ago', [50_000, ...every(20, 50_300, 59_980)], 300],
    ['none from ten seconds ago', [50_000, ...every(20, 50_300, 60_000)], 20],
    ['one from before a shorter pause', [50_000, 55_000, 58_000], 5000],
    ['none from before a mute', [50_000, 50_300, 51_100, 75_000, 75_020], 20],
    ['a gap of ten seconds', [0, 20, 10_020], 10_000],
    ['no single longer one', [0, 20, 10_021, 10_041], 20],
    ['the shorter of two longer ones', [0, 12_000, 23_000], 11_000],
  ])('takes for Tf %s', (_, times, Tf) => {
    expect(meterAfter(times).frameIntervalMs).toBe(Tf);
  });

  it('takes s over the last four frames, however many packets each has', () => {
    const meter = meterAfter(every(20, 0, 120), (i) => 100 * i);
    expect(meter.packetBytes).toBe(450);
    meter.record(6, { at: 121, bytes: 200 });
    expect(meter.packetBytes).toBe(400);
  });

  it('takes the rate over the last second or two', () => {
    const meter = meterAfter(every(1000, 0, 3000), (i) => 1000 * 2 ** i);
    expect(meter.bitsPerSecond(3000)).toBe(8 * (4000 + 8000));
  });

  it('takes groups of up to 1,000 frames', () => {
    checkStreamOptions({ frameGroupSize: 1000 });
    expect(() => checkStreamOptions({ frameGroupSize: 1001 })).toThrow('frameGroupSize');
  });
});

describe("a session's RTCP timeout", () => {
  function timeoutAfter(reports, minTdr = 1000) {
    const { path } = pathWith([]);
    const timeout = new RtcpTimeout(settingsFrom({}, { minTdr }), path);
    timeout.sent = (at) => {
      timeout.sending({ at });
      path.depart({ at, bytes: 100 });
    };
    for (const at of reports) {
      timeout.sent(at);
      timeout.heard(at);
    }
    return timeout;
  }
  /** It warns halfway. */
  function limitMs(reports, minTdr) {
    const timeout = timeoutAfter(reports, minTdr);
    const at = reports.at(-1) ?? 0;
    timeout.sent(at);
    return 2 * (timeout.deadline - at);
  }
  const slowThenFast = (count) => [...every(5000, 0, 60_000), ...every(1000, 61_000, 60_000 + 1000 * count)];

  it.each([
    ['15 s before any report', [], 1000, 15_000],
    ['three agreed intervals, if that is longer', [], 7000, 21_000],
    ['a minute at most', [], 50_000, 60_000],
    ['15 s for a peer that reports every second', every(1000, 0, 10_000), 1000, 15_000],
    ['the same for one that takes 1.9 s', every(1900, 0, 38_000), 1000, 15_000],
    [
      'an outage of 8 s and three reports of 5 s for one that takes 2.1 s',
      every(2100, 0, 42_000),
      1000,
      23_000,
    ],
    ['that and three agreed intervals, if those are longer', every(7000, 0, 70_000), 7000, 29_000],
    ['23 s after four quick reports that follow slow ones', slowThenFast(4), 1000, 23_000],
    ['15 s after a fifth', slowThenFast(5), 1000, 15_000],
    ['15 s after one late report among quick ones', [...every(1000, 0, 20_000), 24_500], 1000, 15_000],
  ])('is %s', (_, reports, minTdr, ms) => {
    expect(limitMs(reports, minTdr)).toBe(ms);
  });

  it('leaves out our own deafness, and looks again each second', () => {
    const timeout = timeoutAfter([]);
    const checks = every(500, 0, 20_000).flatMap((at) => {
      timeout.sent(at);
      const verdict = timeout.check(at, 2500);
      return verdict ? [[at, verdict.breaker ?? verdict]] : [];
    });
    expect(checks).toEqual([
      [10_500, 'warning'],
      [18_000, 'rtcp-timeout'],
    ]);
  });

  it('forgives a slow sender its first pause again after a restart', () => {
    const timeout = timeoutAfter([]);
    for (const at of [0, 6000]) timeout.sent(at);
    timeout.restart();
    for (const at of [7000, 13_000]) timeout.sent(at);
    expect(timeout.silentSince).toBe(13_000);
  });
});

it("looks back for three of a large group's intervals (RFC 8083 §4.3)", () => {
  expect([1000, 10_000].map(longestWindowMs)).toEqual([15_000, 30_000]);
});

it.each([
  [{ Tdr: 3000, Tr: 10 }, 3000],
  [{ Tdr: 100, Tr: 500 }, 4000],
])('lets early reports shrink the window for %j to %i ms', (timing, ms) => {
  expect(shortestWindowMs({ Td: 5000, Tf: 20, G: 1, Trr: 0, ...timing })).toBe(ms);
});

it('judges usability in halves of a short limit', () => {
  const usability = new Usability({ maxLoss: 0.1, maxRttMs: 1000, durationMs: 600 }, 1);
  const trips = range(1, 8).map(() => usability.add({ durationMs: 100, covered: 5, loss: 0.2 }, 10));
  expect(trips.findIndex(Boolean)).toBe(5);
});

describe("RFC 8083 §4.3's mean", () => {
  const TIMING = { Td: 5000, Tdr: 1000, Tr: 100, Tf: 20, G: 1, Trr: 0 };
  const interval = (durationMs, covered, loss) => ({ durationMs, covered, loss, packets: 1e4, bytes: 1e7 });
  function tripAfter(intervals, timing) {
    const congestion = new Congestion(settingsFrom({}), 1);
    const trips = intervals.map((each) => congestion.add(each, { ...TIMING, ...timing }, 1000));
    return { at: trips.findIndex(Boolean), ...trips.find(Boolean) };
  }

  it('weighs loss by time, but to twice the share of packets at most', () => {
    const quiet = interval(1000, 99, 0);
    expect(tripAfter([quiet, quiet, quiet, interval(2000, 2, 0.5)]).loss).toBeCloseTo((2 * 1) / 200);
  });

  it('waits for early reports to fill a third of its time', () => {
    expect(tripAfter(Array(20).fill(interval(100, 100, 0.5)))).toMatchObject({ at: 9, holdOffMs: 1000 });
  });

  it('keeps as many reports as it needs, however long they took', () => {
    const slow = (loss) => ({ ...interval(20_000, 100, loss), packets: 2e5, bytes: 2e8 });
    expect(tripAfter([slow(0), slow(0.3), slow(0), slow(0)]).loss).toBeCloseTo(0.1);
  });

  it('waits for 1,024 early reports at most', () => {
    expect(tripAfter(Array(1100).fill(interval(0.5, 100, 0.5))).at).toBe(1024);
  });
});
