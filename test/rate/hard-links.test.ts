import { describe, expect, it } from 'vitest';
import { measureCall, PLAIN_REPORTS, REAL_ENCODER, radioTrace } from '../../bench/rate/calls.mjs';
import { Scream } from '../../src/index.js';
import { startVideoSource } from '../../src/testing/index.js';
import { collect, startCall, VIDEO } from '../support/call.js';

function call(options) {
  const result = measureCall({ megabits: 2, seconds: 25, ...options });
  expect(result.trips).toBe(0);
  return result;
}
const controlled = (path, more = {}) =>
  startCall({ path, ...more, sender: { controller: 'scream', ...more.sender } });
const outage = (seconds, holds) => [{ fromMs: 8000, toMs: 8000 + 1000 * seconds, holds }];

describe('loss', () => {
  // Chromium's GCC uses these shares of the same link.
  it.each([
    [0.01, 0.91],
    [0.02, 0.89],
    [0.05, 0.85],
  ])('at a random loss of %d, it uses %d of the link', (loss, use) => {
    expect(call({ link: { loss } }).use).toBeGreaterThan(use);
  });

  it("stays clearly under RFC 8083's limit on a long, lossy path", () => {
    const [loss, rttMs] = [0.03, 200];
    const tcpMegabits = (8 * 1200) / ((rttMs / 1000) * Math.sqrt((2 * loss) / 3)) / 1e6;
    const megabits = 10 * call({ megabits: 10, rttMs, link: { loss }, seconds: 40 }).use;
    expect(megabits).toBeLessThan(7 * tcpMegabits);
    expect(megabits).toBeGreaterThan(2 * tcpMegabits);
  });

  it.each([0, 0.01])('keeps to a policer on a link that loses %d, and loses under 0.01 more', (own) => {
    const policer = { bitsPerSecond: 2e6, burstBytes: 15_000 };
    const { use, loss } = call({ link: { bitsPerSecond: 50e6, policer, loss: own } });
    expect(use).toBeGreaterThan(0.85);
    expect(loss).toBeLessThan(own + 0.01);
  });

  it('finds more capacity once a policer is gone', () => {
    const { clock, forward, stream } = controlled({
      bitsPerSecond: 3e6,
      policer: { bitsPerSecond: 1e6, burstBytes: 15_000 },
    });
    clock.advance(15_000);
    forward.conditions.policer = undefined;
    clock.advance(12_000);
    expect(stream.targetBitsPerSecond).toBeGreaterThan(2.4e6);
  });

  it.each(['ccfb', 'transport-cc'])(
    'with repair and %s, 97 in 100 frames are whole within 150 ms at a loss of 0.02',
    (feedback) => {
      const lossy = { megabits: 4, link: { loss: 0.02 }, back: { loss: 0.02 } };
      const { onTime, use } = call({ ...lossy, both: { feedback, repair: true } });
      expect(onTime).toBeGreaterThan(0.97);
      expect(use).toBeGreaterThan(0.75);
    },
  );

  it('chance runs of loss do not starve a source that is far under its target', () => {
    for (let seed = 1; seed <= 8; seed++) {
      const { clock, stream, stopSource } = controlled({ delayMs: 50, loss: 0.02 }, { seed });
      stopSource();
      const discards = collect(clock, stream, 'discard');
      const send = stream.send.bind(stream);
      const source = { framesPerSecond: 30, keyframeIntervalMs: 2000, keyframeScale: 8 };
      startVideoSource({ targetBitsPerSecond: 2e6, send }, clock, source);
      clock.advance(10_000);
      expect(discards).toEqual([]);
    }
  });

  it.each([0, 0.02])('with plain reports, it uses most of a link that loses %d', (loss) => {
    expect(call({ both: PLAIN_REPORTS, link: { loss }, seconds: 60 }).use).toBeGreaterThan(0.7);
  });
});

describe('delay that is no queue', () => {
  it.each([
    ['an outage', 1, false],
    ['an outage', 5, false],
    ['a stall', 2, true],
  ])('it is back within a second of %s of %d s, and keeps its short queue', (_, seconds, holds) => {
    const { recoveryMs, queueMs } = call({ link: { outages: outage(seconds, holds) } });
    expect(recoveryMs).toBeLessThanOrEqual(1000);
    expect(queueMs).toBeLessThan(40);
  });

  it.each([
    ['RFC 8888', {}, 4000],
    ['plain reports', PLAIN_REPORTS, 20_000],
  ])('with %s, a longer route does not lower the rate for long', (_, both, patienceMs) => {
    const { clock, forward, stream } = controlled({}, { both, bitsPerSecond: 1e6 });
    clock.advance(10_000);
    forward.conditions.delayMs += 200;
    clock.advance(patienceMs);
    expect(stream.targetBitsPerSecond).toBeGreaterThan(0.8e6);
  });

  it('a shorter route does not raise the rate', () => {
    const { clock, forward, backward } = controlled({ bitsPerSecond: 2e6, delayMs: 120 });
    clock.advance(15_000);
    forward.conditions.delayMs = backward.conditions.delayMs = 15;
    forward.measure();
    clock.advance(3000);
    expect(forward.measure().queueDelayMs.p99).toBeLessThan(60);
  });

  it.each([-2000, 2000])("a step of %d ms in the receiver's clock changes nothing", (stepMs) => {
    const controller = new Scream();
    const onFeedback = controller.onFeedback.bind(controller);
    controller.onFeedback = (feedback, now) => {
      for (const result of feedback.results) result.delayMs += now > 8000 ? stepMs : 0;
      onFeedback(feedback, now);
    };
    const { clock, forward } = controlled({ bitsPerSecond: 2e6 }, { sender: { controller } });
    clock.advance(8000);
    forward.measure();
    clock.advance(3000);
    const { use, queueDelayMs } = forward.measure();
    expect(use).toBeGreaterThan(0.95);
    expect(queueDelayMs.p99).toBeLessThan(40);
  });

  it('fills a link that delivers in bunches 50 ms apart', () => {
    expect(call({ link: { burstMs: 50 } }).use).toBeGreaterThan(0.85);
  });
});

describe('sources', () => {
  it.each([
    ['does not mark', {}],
    ['marks', { markAfterMs: 5 }],
  ])('a real encoder gets seven tenths of a link that %s, and its keyframes arrive in time', (_, link) => {
    const { use, frameMs } = call({ megabits: 4, link, source: REAL_ENCODER });
    expect(use).toBeGreaterThan(0.7);
    expect(frameMs.p99).toBeLessThan(200);
  });

  it.each([
    [1, 'RFC 8888', {}],
    [3, 'RFC 8888', {}],
    [2, 'plain reports', PLAIN_REPORTS],
  ])('%d frames a second reach their ceiling with %s', (framesPerSecond, _, both) => {
    const { clock, stream } = controlled({}, { both, bitsPerSecond: 1e6, source: { framesPerSecond } });
    const discards = collect(clock, stream, 'discard');
    clock.advance(15_000);
    expect([stream.targetBitsPerSecond, discards]).toEqual([1e6, []]);
  });

  it('a slow stream and a camera share a link', () => {
    const { clock, sender, forward, stream } = controlled({ bitsPerSecond: 2e6 });
    startVideoSource(sender.addStream(VIDEO), clock, { framesPerSecond: 1 });
    clock.advance(10_000);
    const discards = collect(clock, stream, 'discard');
    forward.measure();
    clock.advance(15_000);
    expect(forward.measure().use).toBeGreaterThan(0.7);
    expect(discards).toEqual([]);
  });

  it('slides after an idle time leave at near the rate of an L4S link', () => {
    const { clock, stream, stopSource, receiver } = controlled({ bitsPerSecond: 4e6, markAfterMs: 4 });
    stopSource();
    const packets = collect(clock, receiver, 'rtp');
    for (let slide = 0; slide < 10; slide++) {
      for (let i = 0; i < 40; i++)
        stream.send(new Uint8Array(1200), { timestamp: 360_000 * slide, marker: i === 39 });
      clock.advance(4000);
    }
    const linkMs = (40 * 1240 * 8) / 4000;
    expect(packets).toHaveLength(400);
    expect(packets[399].time - packets[360].time).toBeLessThan(2 * linkMs);
  });

  it('the target is never above the pace, even while nothing is answered', () => {
    const controller = new Scream();
    const { clock } = controlled(
      { bitsPerSecond: 2e6, outages: outage(2, false) },
      { sender: { controller } },
    );
    const shares = [];
    for (let ms = 0; ms < 12_000; ms += 10) {
      clock.advance(10);
      shares.push(controller.targetBitsPerSecond / controller.pacingBitsPerSecond);
    }
    expect(Math.max(...shares)).toBeLessThanOrEqual(1);
  });
});

it.each([
  ['CoDel', { aqm: 'codel' }, { isEcnCapable: true }],
  ['DualPI2', { aqm: 'dualpi2' }, {}],
])('with ECT(1) in %s, it and a Reno flow each get a third (RFC 9331 §4.3)', (_, link, reno) => {
  const { use, tcpUse } = call({ megabits: 6, link, reno });
  expect(Math.min(use, tcpUse)).toBeGreaterThan(1 / 3);
});

it.each([
  ['random loss', { link: { loss: 0.02 } }],
  ['an outage', { link: { outages: outage(2, false) } }],
  ['a real encoder', { source: REAL_ENCODER }],
])('does as well on transport-cc as on RFC 8888, with %s', (_, options) => {
  // On either kind, one run differs from the next by more than the two kinds may.
  const [ccfb, transportCc] = ['ccfb', 'transport-cc'].map((feedback) => {
    const runs = [1, 2, 3, 4, 5].map((seed) => call({ ...options, seed, both: { feedback } }));
    const mean = (figure) => runs.reduce((sum, run) => sum + run[figure], 0) / runs.length;
    return { use: mean('use'), queueMs: mean('queueMs') };
  });
  expect(transportCc.use).toBeGreaterThan(0.95 * ccfb.use);
  expect(transportCc.queueMs).toBeLessThan(ccfb.queueMs + 10);
});

it('uses over half of a radio link, with most frames in time', () => {
  // The delay of one run differs from the next by 10 ms.
  const runs = [1, 2, 3, 4, 5, 6, 7, 8].map((seed) =>
    call({ link: { trace: radioTrace(3), queueMs: 2000 }, seconds: 40, seed }),
  );
  expect(Math.min(...runs.map(({ use }) => use))).toBeGreaterThan(0.55);
  expect(runs.reduce((sum, { frameMs }) => sum + frameMs.p95, 0) / runs.length).toBeLessThan(170);
});
