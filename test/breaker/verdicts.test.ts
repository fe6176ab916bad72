import { describe, expect, it } from 'vitest';
import { CircuitBreaker, RestartGuard } from '../../src/index.js';
import { OURS, rr, SECOND, STRANGER, Trace } from './trace.js';

const HEAVY = { fractionLost: 64 };

function grouped(options) {
  const trace = new Trace(options, { ssrcs: [OURS, SECOND, STRANGER] });
  for (const ssrc of [OURS, SECOND]) trace.breaker.addStream(ssrc, { group: 'video' });
  return trace;
}

describe('verdicts', () => {
  it('ask for a tenth of the rate, and stop after another CB_INTERVAL', () => {
    const { outcome, verdicts } = new Trace({ reduceFirst: true }).reports(10, 1000, HEAVY);
    expect(outcome).toEqual([
      ['congestion', 'reduce', 4000],
      ['congestion', 'stop', 7000],
    ]);
    expect(verdicts[0].maxBitsPerSecond / 400_000).toBeCloseTo(1, 1);
  });

  it('let a sender that has cut its rate go on', () => {
    const trace = new Trace({ reduceFirst: true }).reports(4, 1000, HEAVY);
    Object.assign(trace, { packetsPerFrame: 1 }).reports(30, 1000, HEAVY);
    expect(trace.outcome).toEqual([['congestion', 'reduce', 4000]]);
  });

  it('only observe when told to, again for each full interval', () => {
    const { outcome } = new Trace({ observeOnly: true }).reports(10, 1000, HEAVY).run(30_000);
    expect(outcome).toEqual([
      ...[4000, 7000, 10_000].map((at) => ['congestion', 'observe', at]),
      ['rtcp-timeout', 'observe', 25_000],
      ['rtcp-timeout', 'observe', 40_000],
    ]);
  });

  it('stop a group together, and leave other streams alone', () => {
    const trace = grouped();
    const others = () => [SECOND, STRANGER].map((ssrc) => trace.block({ ssrc }));
    trace.repeat(10, 1000, () => [rr([trace.block(HEAVY), ...others()])]);
    expect(trace.verdicts).toMatchObject([{ action: 'stop', ssrcs: [OURS, SECOND] }]);
    expect(trace.breaker.levels(trace.now, STRANGER).congestion).toBe(0);
  });

  it('give a group its time to recover, though all its streams trip at once', () => {
    const trace = grouped({ rules: 'draft-00', reduceFirst: true }).reports(2, 1000).frozenReports(5, 1000);
    const ofGroup = trace.verdicts.filter(({ ssrcs }) => ssrcs.includes(OURS));
    expect(ofGroup).toMatchObject([
      { action: 'reduce', at: 4000 },
      { action: 'stop', at: 6000 },
    ]);
  });

  it('come again for a stopped stream only once it is added anew', () => {
    const trace = new Trace().reports(10, 1000, HEAVY);
    trace.breaker.addStream(OURS);
    expect(trace.reports(10, 1000, HEAVY).verdicts.map(({ at }) => at)).toEqual([4000, 14_000]);
  });
});

describe('RestartGuard', () => {
  const held = (retryAfterMs) => expect.objectContaining({ code: 'ERR_BREAKER_HOLD_OFF', retryAfterMs });

  it('holds one path for the triggering interval, which a shorter one does not cut', () => {
    const guard = new RestartGuard();
    guard.hold('a', new Trace().run(15_000).verdicts[0]);
    guard.hold('a', { at: 16_000, holdOffMs: 1000 });
    expect(() => guard.check('a', 20_000)).toThrow(held(10_000));
    expect(() => guard.check('a', 20_000)).toThrow('retry in 10 s');
    expect(() => guard.check('b', 20_000)).not.toThrow();
    expect(() => guard.check('a', 30_000)).not.toThrow();
  });

  it('keeps the newest 65,536 paths', () => {
    const guard = new RestartGuard();
    for (let i = 0; i <= 65_536; i++) guard.hold(`${i}`, { at: 0, holdOffMs: 1000 });
    expect(() => guard.check('0', 0)).not.toThrow();
    expect(() => guard.check('1', 0)).toThrow(held(1000));
  });
});

describe("a caller's mistake", () => {
  const peer = { address: '192.0.2.1', port: 5004 };

  it.each([
    ['options', () => new CircuitBreaker(null)],
    ['rules', () => new CircuitBreaker({ rules: 'draft-01' })],
    ['equation', () => new CircuitBreaker({ equation: 'cubic' })],
    ['observeOnly', () => new CircuitBreaker({ observeOnly: 'false' })],
    ['usability', () => new CircuitBreaker({ usability: {} })],
    ['usability.maxLoss', () => new CircuitBreaker({ usability: { maxLoss: 20 } })],
    ['rtcpIntervalMs', () => new CircuitBreaker({ rtcpIntervalMs: Number.NaN })],
    ['peer', () => new CircuitBreaker({ peer: '192.0.2.1:5004' })],
    ['from', () => new CircuitBreaker({ peer }).receivedRtcp(Buffer.alloc(8), 0)],
    ['frameGroupSize', () => new CircuitBreaker().addStream(1, { frameGroupSize: 0 })],
    ['packet', () => new CircuitBreaker().sentRtp(Buffer.alloc(4), 0)],
    ['now', () => new CircuitBreaker().levels()],
    ['now', () => new RestartGuard().check('a')],
  ])('in %s throws a coded error that names it', (name, act) => {
    expect(act).toThrow(expect.objectContaining({ code: expect.stringMatching(/^ERR_/) }));
    expect(act).toThrow(new RegExp(`^${name}`));
  });

  it('of too many streams throws', () => {
    const breaker = new CircuitBreaker();
    for (let ssrc = 0; ssrc < 1024; ssrc++) breaker.addStream(ssrc);
    expect(() => breaker.addStream(1024)).toThrow(expect.objectContaining({ code: 'ERR_TOO_MANY_STREAMS' }));
    breaker.removeStream(0);
    expect(() => breaker.addStream(1024)).not.toThrow();
  });
});
