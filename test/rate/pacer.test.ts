import { expect, it } from 'vitest';
import { Pacer } from '../../src/index.js';
import { shareRate } from '../../src/path/capacity.js';

/** At 800 kbit/s, a packet of 1000 bytes takes 10 ms. */
function setUp(options = {}) {
  const controller = { targetBitsPerSecond: 0, pacingBitsPerSecond: 800_000, onFeedback() {} };
  const [sent, discarded] = [[], []];
  const send = (packet, waitedMs, at) => sent.push({ ...packet, waitedMs, at });
  const pacer = new Pacer({ controller, send, discard: (frame) => discarded.push(frame), ...options });
  const enqueue = (count, now, fields) => {
    for (let i = 0; i < count; i++) pacer.enqueue({ ssrc: 1, timestamp: 0, bytes: 1000, ...fields }, now);
  };
  const runTo = (end) => {
    while (pacer.nextDeadline <= end) pacer.advance(pacer.nextDeadline);
  };
  return { controller, pacer, sent, discarded, enqueue, runTo };
}

it("spaces packets at the controller's rate, and earns no burst by idling", () => {
  const { sent, enqueue, runTo } = setUp();
  for (const now of [0, 1000]) {
    enqueue(3, now);
    runTo(now + 500);
  }
  expect(sent.map(({ at }) => at)).toEqual([0, 10, 20, 1000, 1010, 1020]);
  expect(sent.map(({ waitedMs }) => waitedMs)).toEqual([0, 10, 20, 0, 10, 20]);
});

it('makes up for a timer that is slightly late, but sends no burst after a stall', () => {
  const { pacer, sent, enqueue } = setUp();
  enqueue(10, 0);
  pacer.advance(10.5);
  expect(pacer.nextDeadline).toBe(20);
  pacer.advance(90);
  expect(sent).toHaveLength(3);
});

it('applies a new rate to the gap that is running', () => {
  const { controller, pacer, enqueue } = setUp();
  enqueue(2, 0);
  controller.pacingBitsPerSecond *= 2;
  expect(pacer.nextDeadline).toBe(5);
});

it("lets a frame's end leave early rather than miss its interval, and pays for that afterwards", () => {
  const { controller, sent, enqueue, runTo } = setUp();
  controller.maxBurstMs = 2;
  // Until it has seen frames, the pacer takes them to be 20 ms apart. The third packet is due at 21 ms.
  enqueue(3, 0, { bytes: 1050 });
  runTo(20);
  enqueue(1, 20, { timestamp: 1 });
  runTo(100);
  expect(sent.map(({ at }) => at)).toEqual([0, 10.5, 0.98 * 20, 31.5]);
});

it('shares the rate by priority', () => {
  const { pacer, sent, enqueue, runTo } = setUp({ maxQueueMs: 10_000 });
  pacer.setPriority(2, 3);
  for (const ssrc of [1, 2]) enqueue(100, 0, { ssrc });
  runTo(995);
  expect(sent.filter(({ ssrc }) => ssrc === 2)).toHaveLength(75);
});

it("does not keep a thin stream waiting behind another's frame", () => {
  const { sent, enqueue, runTo } = setUp();
  enqueue(20, 0);
  runTo(55);
  enqueue(1, 55, { ssrc: 2, bytes: 100 });
  runTo(300);
  expect(sent.find(({ ssrc }) => ssrc === 2).at).toBe(60);
});

it('finishes a frame that has begun, and discards whole a frame that waited too long behind it', () => {
  const { pacer, sent, discarded, enqueue, runTo } = setUp({ maxQueueMs: 45 });
  enqueue(8, 0);
  enqueue(2, 0, { timestamp: 1 });
  runTo(75);
  // The end of that frame comes late, as it may through a relay.
  enqueue(1, 75, { timestamp: 1 });
  enqueue(1, 75, { timestamp: 2 });
  runTo(1000);
  expect(discarded.map((frame) => frame.length)).toEqual([2, 1]);
  expect(sent.map(({ timestamp }) => timestamp)).toEqual([...Array(8).fill(0), 2]);
  expect(pacer.queuedBytes).toBe(0);
});

it.each([
  ['catches up', 2, false],
  ['never would', 5, true],
])(
  'lets frames wait out a keyframe of 600 ms, and then discards only from a source that %s',
  (_, packets, discards) => {
    const { sent, discarded, enqueue, runTo } = setUp();
    for (let frame = 0; frame < 250; frame++) {
      enqueue(frame === 0 ? 60 : packets, 40 * frame, { timestamp: frame });
      runTo(40 * frame + 39.9);
    }
    expect(discarded.length > 0).toBe(discards);
    expect(discarded.every((frame) => frame.length === packets && frame[0].timestamp > 5)).toBe(true);
    expect(sent.at(-1).waitedMs).toBeLessThanOrEqual(300 + 10 * packets);
  },
);

it('holds 8 MiB at most', () => {
  const { pacer, discarded, enqueue } = setUp();
  enqueue(10_000, 0);
  expect([pacer.queuedBytes, discarded.length]).toEqual([8_388_000, 10_000 - 8388 - 1]);
});

it('gives what one stream cannot use to the others', () => {
  const claims = [
    [1, Infinity],
    [1, 100],
    [3, Infinity],
  ].map(([priority, maxBitsPerSecond]) => ({ priority, maxBitsPerSecond }));
  const shares = shareRate(900, claims);
  expect(claims.map((claim) => shares.get(claim))).toEqual([200, 100, 600]);
});
