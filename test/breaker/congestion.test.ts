import { describe, expect, it } from 'vitest';
import { ecnCounts, limitOf, OURS, PEER, rr, SECOND, Trace, xr } from './trace.js';

const HEAVY = { fractionLost: 64 };
const ecnFeedback = (trace, ce) => ({
  type: 'ecn-feedback',
  ssrc: PEER,
  mediaSsrc: OURS,
  highestSequence: trace.sequence,
  ...ecnCounts(ce),
});

// The trace sends 50 packets a round trip, which is the limit at p = 6% = 15.4/256.
describe('the congestion breaker', () => {
  it('trips just over the limit, after more than CB_INTERVAL reports, and tells why', () => {
    expect(new Trace().reports(10, 1000, { fractionLost: 16 }).verdicts).toEqual([
      {
        breaker: 'congestion',
        action: 'stop',
        at: 4000,
        ssrcs: [OURS],
        reporter: PEER,
        reports: 3,
        loss: 1 / 16,
        rttMs: 100,
        packetBytes: 1000,
        bitsPerSecond: 4e6,
        limitBitsPerSecond: expect.closeTo(limitOf(1000, 100, 1 / 16)),
        holdOffMs: 3000,
      },
    ]);
  });

  it('runs on just under it, and shows how close it is', () => {
    const trace = new Trace().reports(30, 1000, { fractionLost: 15 });
    expect(trace.outcome).toEqual([]);
    expect(trace.levels.congestion).toBeCloseTo(4e6 / limitOf(1000, 100, 15 / 256), 6);
  });

  it('trips there with the full equation', () => {
    const p = 15 / 256;
    const X = 1000 / (0.1 * Math.sqrt((2 * p) / 3) + 0.4 * 3 * Math.sqrt((3 * p) / 8) * p * (1 + 32 * p * p));
    const { verdicts } = new Trace({ equation: 'full' }).reports(4, 1000, { fractionLost: 15 });
    expect(verdicts).toMatchObject([{ limitBitsPerSecond: expect.closeTo(80 * X) }]);
  });

  it('weights loss by the length of each interval', () => {
    const trace = new Trace()
      .reports(8, 1000)
      .reports(1, 500, { fractionLost: 32 })
      .reports(1, 1500, { fractionLost: 4 });
    const p = (0 * 1000 + 32 * 500 + 4 * 1500) / 3000 / 256;
    expect(trace.levels.congestion).toBeCloseTo(4e6 / limitOf(1000, 100, p), 6);
  });

  it('smooths the round trip by a fifth, from the first sample', () => {
    const trace = new Trace().reports(3, 1000, HEAVY);
    Object.assign(trace, { rttMs: 600 }).reports(1, 1000, HEAVY);
    expect(trace.verdicts).toMatchObject([{ rttMs: 0.8 * 100 + 0.2 * 600 }]);
  });

  it.each([
    { Tdr: 5000, reports: 3 },
    { Tdr: 100, reports: (10 * 100) / 100 },
    { Tdr: 100, frameGroupSize: 25, reports: (10 * 25 * 20) / 100 },
    { Tdr: 100, frameIntervalMs: 200, reports: (10 * 200) / 100 },
  ])('gives the sender CB_INTERVAL reports at the pace that they come: %o', ({ Tdr, reports, ...stream }) => {
    const trace = new Trace();
    trace.breaker.addStream(OURS, stream);
    expect(trace.reports(reports + 2, Tdr, HEAVY).verdicts).toMatchObject([
      { reports, at: (reports + 1) * Tdr },
    ]);
  });

  it('judges early reports, but not over a few milliseconds', () => {
    const trace = new Trace({ reportIntervalMs: 1000 }).reports(5, 1000).reports(3, 20, HEAVY);
    expect(trace.outcome).toEqual([]);
    expect(trace.reports(47, 20, HEAVY).verdicts).toMatchObject([{ breaker: 'congestion' }]);
  });

  it('takes s from the last four frames when they have grown', () => {
    const trace = new Trace().reports(3, 1000, HEAVY).run(920);
    Object.assign(trace, { packetBytes: 1400 }).reports(1, 80, HEAVY);
    expect(trace.verdicts).toMatchObject([{ packetBytes: 1400 }]);
  });

  it('is not tripped by a change to tiny frames', () => {
    const trace = new Trace().reports(5, 1000, { fractionLost: 3 }).run(900);
    Object.assign(trace, { packetBytes: 50 }).reports(5, 100, { fractionLost: 3 });
    expect(trace.outcome).toEqual([]);
  });

  it('is not tripped by a loss in the one frame before a mute', () => {
    const trace = new Trace().reports(5, 1000).run(20);
    Object.assign(trace, { isMuted: true }).reports(1, 980, { fractionLost: 128 });
    expect(trace.outcome).toEqual([]);
  });

  it('exempts a stream of less than a packet in max(Tdr, Tr)', () => {
    // The full equation would allow a packet in 24 round trips at this loss.
    const outcome = (frameMs) =>
      new Trace({ equation: 'full' }, { frameMs, packetsPerFrame: 1, rttMs: 900 }).reports(60, 1000, {
        fractionLost: 255,
      }).verdicts;
    expect(outcome(1000)).toMatchObject([{ breaker: 'congestion' }]);
    expect(outcome(2000)).toEqual([]);
  });

  it('judges each receiver on its own', () => {
    const trace = new Trace();
    trace.repeat(5, 1000, () => [rr([trace.block()]), rr([trace.block(HEAVY)], SECOND)]);
    expect(trace.verdicts).toMatchObject([{ reporter: SECOND, loss: 0.25 }]);
  });
});

describe('CE marks', () => {
  /** 50 of the 500 packets in each second are marked. */
  const marked = (options, make) => {
    const trace = new Trace(options);
    return trace.repeat(4, 1000, (i) => make(trace, 50 * (i + 1))).verdicts;
  };
  const withReport = (trace, ce) => [rr([trace.block()]), xr(ce), ecnFeedback(trace, ce)];

  it('count once, though a summary and feedback both give them', () => {
    expect(marked({}, withReport)).toMatchObject([{ loss: expect.closeTo(0.1) }]);
  });

  it('do not count when switched off', () => {
    expect(marked({ countCeAsLoss: false }, withReport)).toEqual([]);
  });

  it('do not count without a report in the same datagram', () => {
    const apart = (trace, ce) => {
      trace.receive(ecnFeedback(trace, ce));
      return [rr([trace.block()])];
    };
    expect(marked({}, apart)).toEqual([]);
  });

  it('count in full where only one report in ten gives them', () => {
    const trace = new Trace();
    trace.repeat(20, 100, (i) => [rr([trace.block()]), ...(i % 10 === 0 ? [xr(5 * (i + 1))] : [])]);
    expect(trace.verdicts).toMatchObject([{ loss: expect.closeTo(0.1) }]);
  });

  it('wrap at 16 bits', () => {
    const trace = new Trace({ observeOnly: true }).reports(1, 1000);
    trace.repeat(8, 1000, (i) => [rr([trace.block()]), xr(65_400 + 20 * i)]);
    expect(trace.levels.congestion).toBeCloseTo(4e6 / limitOf(1000, 100, 20 / 500), 6);
  });
});

describe('the usability breaker', () => {
  const thin = { packetsPerFrame: 1 };

  it.each([
    [{ maxLoss: 0.2 }, HEAVY, [['usability', 'stop', 10_000]]],
    [{ maxLoss: 0.25 }, HEAVY, []],
    [{ maxRttMs: 99, durationMs: 4000 }, {}, [['usability', 'stop', 4000]]],
    [{ maxRttMs: 101 }, {}, []],
    [undefined, HEAVY, []],
  ])('with limits %o and reports of %o', (usability, fields, outcome) => {
    expect(new Trace({ usability }, thin).reports(30, 1000, fields).outcome).toEqual(outcome);
  });

  it('starts again when the media recovers', () => {
    const trace = new Trace({ usability: { maxLoss: 0.2 } }, thin).reports(9, 1000, HEAVY);
    expect(trace.levels.usability).toBe(0.9);
    expect(trace.reports(1, 1000).reports(9, 1000, HEAVY).outcome).toEqual([]);
  });

  it('is not diluted by reports that come faster than frames', () => {
    const trace = new Trace({ usability: { maxLoss: 0.2 } }, { ...thin, frameMs: 200 });
    expect(trace.reports(110, 100, HEAVY).outcome).toEqual([['usability', 'stop', 10_000]]);
  });

  it('does not take one report after a mute for a long time of bad media', () => {
    const trace = new Trace({ usability: { maxLoss: 0.2 } }, thin).reports(3, 5000);
    Object.assign(trace, { isMuted: true }).run(30_000);
    expect(Object.assign(trace, { isMuted: false }).reports(1, 80, HEAVY).outcome).toEqual([]);
  });

  it('takes no notice of marks', () => {
    const trace = new Trace({ usability: { maxLoss: 0.2 } }, thin);
    expect(trace.repeat(30, 1000, (i) => [rr([trace.block()]), xr(50 * (i + 1))]).outcome).toEqual([]);
  });
});
