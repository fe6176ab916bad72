import { describe, expect, it } from 'vitest';
import { congestionReports, mediaTimeoutReports } from '../../src/breaker/rules.js';
import { fullTcpThroughput, simplifiedTcpThroughput } from '../../src/tcp-throughput.js';
import { feedback, OURS, rr, Trace, xr } from './trace.js';

describe("RFC 8083's formulas", () => {
  it.each([
    [{ Tdr: 5000, Tf: 20, Tr: 100, G: 1 }, 3],
    [{ Tdr: 125, Tf: 1000 / 32, Tr: 125, G: 1 }, 10],
    [{ Tdr: 1000, Tf: 1000 / 30, Tr: 100, G: 60 }, 15],
  ])('%o gives CB_INTERVAL %i and MEDIA_TIMEOUT 5', (timing, expected) => {
    expect(congestionReports({ ...timing, Td: timing.Tdr, Trr: 0 })).toBe(expected);
    expect(mediaTimeoutReports(timing)).toBe(5);
  });

  it('lets no rounding error add a report', () => {
    const timings = Array.from({ length: 50_000 }, (_, i) => ({
      Td: 5000,
      Tdr: (i + 1) / 10,
      Tf: 0,
      Tr: 0,
      G: 1,
      Trr: 0,
    }));
    expect(new Set(timings.map(congestionReports))).toEqual(new Set([3]));
    expect(new Set(timings.map(mediaTimeoutReports))).toEqual(new Set([5]));
  });

  it('applies T_rr_interval to CB_INTERVAL alone', () => {
    const timing = { Td: 5000, Tdr: 100, Tf: 20, Tr: 400, G: 1, Trr: 1000 };
    expect([congestionReports(timing), mediaTimeoutReports(timing)]).toEqual([4000 / 1000, (5 * 400) / 100]);
  });

  it('has the leniency worked out for the two equations', () => {
    expect((80 * simplifiedTcpThroughput(1200, 100, 0.1)) / 1e6).toBeCloseTo(3.7, 1);
    expect(10 * simplifiedTcpThroughput(1, 1000, 255 / 256)).toBeCloseTo(12.3, 1);
    const stricter = (p) => simplifiedTcpThroughput(1, 100, p) / fullTcpThroughput(1, 100, p);
    expect(stricter(0.1)).toBeCloseTo(2.2, 1);
    expect(Math.floor(stricter(0.5))).toBe(41);
  });
});

// Each trace has a report every second, and goes wrong after the fifth.
describe('one trace under each rule set', () => {
  const FAULT_AT = 5000;
  const healthy = (options) => new Trace(options).reports(5, 1000);

  it.each([
    ['rfc8083', 3 * 5000], // §4.1: three times Td, with Tmin = 5 s
    ['draft-02', 3 * 5000], // §4.2: three intervals, at the fixed minimum
    ['draft-00', 2 * 5000], // §8: two SR intervals
  ])('silence: %s stops after %i ms', (rules, ms) => {
    expect(healthy({ rules }).run(30_000).outcome).toEqual([['rtcp-timeout', 'stop', FAULT_AT + ms]]);
  });

  it.each([
    ['rfc8083', Math.ceil((5 * Math.max(20, 100, 1000)) / 1000)], // §4.2: MEDIA_TIMEOUT
    ['draft-02', 2], // §4.1: two non-increasing reports
    ['draft-00', 2],
  ])('a frozen sequence number: %s stops after %i reports', (rules, reports) => {
    const { outcome } = healthy({ rules }).frozenReports(10, 1000);
    expect(outcome).toEqual([['media-timeout', 'stop', FAULT_AT + 1000 * reports]]);
  });

  // 50 packets a round trip pass 10 / sqrt(2p/3) at p = 6%. The reports say 20/256 = 7.8%.
  it.each([
    ['rfc8083', 3], // §4.3: the mean over CB_INTERVAL = 3 goes 2.6%, 5.2%, 7.8%
    ['draft-02', 2], // §4.3: two consecutive intervals
    ['draft-00', 2], // §4.2
  ])('loss: %s stops after %i reports', (rules, reports) => {
    const { outcome } = healthy({ rules }).reports(10, 1000, { fractionLost: 20 });
    expect(outcome).toEqual([['congestion', 'stop', FAULT_AT + 1000 * reports]]);
  });

  // Four more reports, with 40 of their 500 packets marked (8%), and then silence.
  it.each([
    ['rfc8083', 'congestion', 3 * 1000], // §5: marks count, and the mean passes 6% with the third
    ['draft-02', 'congestion', 2 * 1000], // §7: marks count, for two intervals
    ['draft-00', 'rtcp-timeout', 4 * 1000 + 2 * 5000], // §7: marks do not count, so §8 ends it
  ])('marks, then silence: %s gives %s after %i ms', (rules, breaker, ms) => {
    const trace = new Trace({ rules });
    trace.repeat(9, 1000, (i) => [rr([trace.block()]), xr(40 * Math.max(0, i - 4))]);
    expect(trace.run(20_000).outcome).toEqual([[breaker, 'stop', FAULT_AT + ms]]);
  });

  it.each([
    ['rfc8083', []],
    ['draft-02', [['rtcp-timeout', 'stop', FAULT_AT + 15_000]]],
  ])('feedback without a report: %s', (rules, outcome) => {
    expect(healthy({ rules }).repeat(30, 1000, () => [feedback(OURS)]).outcome).toEqual(outcome);
  });

  it.each([
    ['rfc8083', ['stop'], ['stop'], ['reduce', 'stop']],
    ['draft-02', ['stop'], ['stop'], ['reduce', 'stop']],
    ['draft-00', ['reduce', 'stop'], ['reduce', 'stop'], ['stop']],
  ])('reduceFirst under %s: silence %j, a stall %j, loss %j', (rules, ...expected) => {
    const start = () => healthy({ rules, reduceFirst: true });
    const traces = [
      start().run(40_000),
      start().frozenReports(20, 1000),
      start().reports(20, 1000, { fractionLost: 20 }),
    ];
    expect(traces.map(({ verdicts }) => verdicts.map(({ action }) => action))).toEqual(expected);
  });
});
