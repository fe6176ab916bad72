import { describe, expect, it } from 'vitest';
import { alone, listener, pli, VOICE } from '../calls/support.js';
import { range } from '../path/support.js';
import { rtpPacket } from '../support/rtp.js';

describe("a sender report's timestamp", () => {
  /** Frames of 8 kHz audio, as their media time, the time of their sending and a number. Gives a report's lag in ms. */
  function lagAfter(frames, options, stream) {
    const { clock, session, sent } = alone(options);
    const voice = session.addStream({ ...VOICE, ...stream });
    for (const [i, [mediaMs, at, sequence = i]] of frames.entries()) {
      clock.advance(at - clock.now());
      voice.forward(rtpPacket({ sequence, timestamp: 8 * mediaMs }));
    }
    clock.advance(4000 - clock.now());
    session.sendRtcp([pli(1, 2)]);
    return 4000 - sent('sr').at(-1).rtpTimestamp / 8;
  }
  const late = (count, ms) => range(1, count).map((i) => [1000 + 20 * i, 1000 + 20 * i + ms]);
  const FIRST = [1000, 1000];

  it.each([
    ['a first frame with the timestamp 0', [[0, 70]], 70],
    ['the first packet of a frame', [FIRST, [1000, 2500]], 0],
    ['no packet that fills a hole', [FIRST, [1040, 1040, 2], [1020, 2500, 1]], 0],
    ['a frame that is early', [FIRST, ...late(1, -10)], -10],
    ['a frame that is a millisecond late', [FIRST, ...late(1, 1)], 1],
    ['no five frames that are later', [FIRST, ...late(5, 2)], 0],
    ['a sixth', [FIRST, ...late(6, 2)], 2],
    ['no frame that is nearly a second late', [FIRST, ...late(1, 999)], 0],
    ['a frame that is a second late', [FIRST, ...late(1, 1000)], 1000],
    ['no key press between frames', [FIRST, [1020, 1020], [1000, 2500]], 0],
    [
      'a second frame with the timestamp 0',
      [
        [20_000, 1000],
        [0, 2500],
      ],
      2500,
    ],
    ['no frame that a newer one has overtaken', [FIRST, [500, 2500]], 0],
  ])('goes by %s', (_, frames, lagMs) => {
    expect(lagAfter(frames)).toBe(lagMs);
  });

  it('goes by the time before the queue', () => {
    const controller = { ...listener(), pacingBitsPerSecond: 8000 };
    expect(lagAfter([FIRST, ...late(8, 0)], { controller, maxQueueMs: 2000 }, { kind: 'video' })).toBe(0);
  });
});
