import { describe, expect, it } from 'vitest';
import { Ecn, Session } from '../../src/index.js';
import { startVideoSource, VirtualClock } from '../../src/testing/index.js';
import { startCall, VIDEO } from '../support/call.js';

/** Ten good seconds, then `faultMs` with these conditions on one link, then twenty good ones. */
function callWithFault(options, link, conditions, faultMs) {
  const call = startCall(options);
  call.clock.advance(10_000);
  const before = { ...call[link].conditions };
  Object.assign(call[link].conditions, conditions);
  call.clock.advance(faultMs);
  Object.assign(call[link].conditions, before);
  call.forward.measure();
  call.clock.advance(20_000);
  return call;
}

function expectStop({ verdicts, stream, forward }, breaker) {
  expect(verdicts).toMatchObject([{ breaker, action: 'stop', ssrcs: [stream.ssrc] }]);
  expect(stream.stoppedBy).toBe(breaker);
  // Only RTCP is left, where media would be thousands.
  expect(forward.measure().packets).toBeLessThan(100);
}

function expectRunning({ verdicts, stream, forward }) {
  expect([verdicts, stream.stoppedBy]).toEqual([[], null]);
  expect(forward.measure().packets).toBeGreaterThan(2900);
}

describe.each([
  { name: 'reduced-size feedback', both: {}, Tdr: 1000 },
  { name: 'compound feedback', both: { reducedSize: false }, Tdr: 1000 },
  { name: 'plain AVP', both: { profile: 'avp' }, Tdr: 5000 },
])('a session with $name', ({ both, Tdr }) => {
  it('stops when the return path is dead for 16 s', () => {
    const call = callWithFault({ both }, 'backward', { loss: 1 }, 16_000);
    expectStop(call, 'rtcp-timeout');
    expect(call.verdicts[0].silentMs).toBeCloseTo(15_000);
  });

  it('runs on when it is dead for a while less', () => {
    // A gap between reports is up to 1.25 Tdr, and one may lie on each side.
    expectRunning(callWithFault({ both }, 'backward', { loss: 1 }, 15_000 - 2.5 * Tdr));
  });

  it('stops when the forward path is dead for nine report intervals', () => {
    expectStop(callWithFault({ both }, 'forward', { loss: 1 }, 9 * Tdr), 'media-timeout');
  });

  it('runs on when it is dead for two', () => {
    expectRunning(callWithFault({ both }, 'forward', { loss: 1 }, 2 * Tdr));
  });

  // 1 Mbit/s is 150 packets a second here. At 20% loss the limit is 27 a round trip.
  it('stops at 20% loss with 60 packets a round trip', () => {
    expectStop(
      callWithFault({ both, path: { delayMs: 200 } }, 'forward', { loss: 0.2 }, 30_000),
      'congestion',
    );
  });

  it('runs on at 20% loss with 15', () => {
    expectRunning(callWithFault({ both, path: { delayMs: 50 } }, 'forward', { loss: 0.2 }, 30_000));
  });

  it('stops when every packet is marked, unless marks do not count', () => {
    const marking = { middlebox: ({ ecn }) => (ecn === Ecn.NotEct ? ecn : Ecn.Ce) };
    const run = (breakers) =>
      callWithFault({ both, sender: { breakers }, path: { delayMs: 100 } }, 'forward', marking, 40_000);
    expectStop(run({}), 'congestion');
    expectRunning(run({ countCeAsLoss: false }));
  });

  const sender = { breakers: { usability: { maxLoss: 0.1 } } };

  it("stops when the loss stays above the application's limit", () => {
    expectStop(callWithFault({ both, sender }, 'forward', { loss: 0.3 }, 30_000), 'usability');
  });

  it('runs on when it stays below', () => {
    expectRunning(callWithFault({ both, sender }, 'forward', { loss: 0.03 }, 30_000));
  });
});

describe('a session', () => {
  const congested = (breakers) =>
    callWithFault({ sender: { breakers }, path: { delayMs: 150 } }, 'forward', { loss: 0.2 }, 30_000);

  it('goes on at a tenth of the rate with reduceFirst', () => {
    const { verdicts, stream } = congested({ reduceFirst: true });
    expect(verdicts).toMatchObject([{ action: 'reduce' }]);
    expect(stream.targetBitsPerSecond / 100_000).toBeCloseTo(1, 1);
  });

  it('goes on at its full rate with observeOnly', () => {
    const { verdicts, ...call } = congested({ observeOnly: true });
    expect(new Set(verdicts.map(({ action }) => action))).toEqual(new Set(['observe']));
    expectRunning({ ...call, verdicts: [] });
  });

  it('cannot start on the 5-tuple of one that was stopped and closed, until the interval has passed', () => {
    const clock = new VirtualClock();
    const open = (path) => new Session({ path, send() {} }, { clock, controller: 'fixed' });
    const first = open('a');
    startVideoSource(first.addStream({ ...VIDEO, maxBitsPerSecond: 100_000 }), clock);
    clock.advance(20_000);
    first.close();

    const held = expect.objectContaining({ code: 'ERR_BREAKER_HOLD_OFF', retryAfterMs: 10_000 });
    expect(() => open('a').addStream(VIDEO)).toThrow(held);
    expect(open('b').addStream(VIDEO).stoppedBy).toBeNull();
    clock.advance(10_000);
    expect(open('a').addStream(VIDEO).stoppedBy).toBeNull();
  });
});
