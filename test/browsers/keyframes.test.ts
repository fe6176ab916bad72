import { expect, it } from 'vitest';
import { alone, listener, pair, pli, talk } from '../calls/support.js';
import { VIDEO } from '../support/call.js';
import { fir, gather, messagesOf } from './support.js';

it('a PLI or a FIR asks the encoder, but not a burst of them', () => {
  const { clock, session, hear } = alone({ ssrc: 7 });
  const video = session.addStream(VIDEO);
  const requests = gather(video, 'keyframe-request');
  talk(clock, video, 20);
  for (const packets of [
    [pli(9, 7), pli(9, 7), fir(7, 1)],
    [pli(9, 8)],
    [fir(7, 2), fir(7, 2)],
    [fir(7, 3)],
  ]) {
    hear(packets);
    clock.advance(400);
  }
  expect(requests.map(({ reason }) => reason)).toEqual(['pli', 'fir', 'fir']);
});

it.each([
  [650, 1],
  [750, 2],
])(
  'a FIR that is repeated after %i ms, with a round trip of 200, makes %i requests (RFC 5104 §3.5.1.1)',
  (ms, count) => {
    const { clock, a, b } = pair({ delayMs: 100 });
    const video = a.addStream(VIDEO);
    const requests = gather(video, 'keyframe-request');
    for (const waitMs of [3000, ms, 200]) {
      talk(clock, video, waitMs);
      b.sendRtcp([fir(video.ssrc, 1)]);
    }
    expect(requests).toHaveLength(count);
  },
);

it('every discard is followed by a request, and requests by a second', () => {
  const controller = { ...listener(), pacingBitsPerSecond: 200_000 };
  const { clock, session } = alone({ controller, maxQueueMs: 100 });
  const video = session.addStream(VIDEO);
  const times = { discard: [], 'keyframe-request': [] };
  for (const name of Object.keys(times)) video.on(name, () => times[name].push(clock.now()));
  talk(clock, video, 2500, 1000);
  talk(clock, video, 2000, 10);
  const requests = times['keyframe-request'];
  expect([requests[0], requests.length]).toEqual([times.discard[0], 4]);
  expect(requests.at(-1)).toBeGreaterThanOrEqual(times.discard.at(-1));
});

it.each(['pli', 'fir'])('requestKeyframe sends a %s, twice a second at most', (keyframeRequest) => {
  const call = alone({ keyframeRequest });
  const results = [];
  for (let i = 0; i < 4; i++, call.clock.advance(300)) results.push(call.session.requestKeyframe(5));
  const named =
    keyframeRequest === 'pli'
      ? [{ mediaSsrc: 5 }, { mediaSsrc: 5 }]
      : [0, 1].map((sequence) => ({ mediaSsrc: 0, requests: [{ ssrc: 5, sequence }] }));
  expect([results, messagesOf(call, keyframeRequest)]).toMatchObject([[true, false, true, false], named]);
});

it.each([
  [60, 20, 15],
  [60, 150, 30],
  [120, 50, 15],
])(
  "a call's first keyframe of %i kB arrives whole, %i ms away, and so do %i frames a second after it",
  (kilobytes, delayMs, rate) => {
    const { clock, a, b } = pair({ delayMs, a: { controller: 'scream' }, path: { bitsPerSecond: 10e6 } });
    const video = a.addStream(VIDEO);
    const packets = gather(b, 'rtp');
    for (let frame = 0; frame < 5 * rate; frame++, clock.advance(1000 / rate))
      for (let left = frame === 0 ? kilobytes : 1; left--; )
        video.send(Buffer.alloc(1000), { timestamp: frame, marker: !left });
    clock.advance(1000);
    expect(packets).toHaveLength(kilobytes + 5 * rate - 1);
  },
);
