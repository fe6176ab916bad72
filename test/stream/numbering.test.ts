import { describe, expect, it } from 'vitest';
import { alone, VOICE } from '../calls/support.js';
import { range } from '../path/support.js';
import { rtpPacket } from '../support/rtp.js';

/** `forward` takes a number, a timestamp and the byte that fills a short payload, and gives the number that left. */
function relay(gapMs = 1000) {
  const { clock, session, rtp } = alone({ ssrc: 7, breakers: false, reportIntervalMs: 1e6 });
  const stream = session.addStream(VOICE);
  const build = (sequence, timestamp = 1e6, fill = 0) =>
    rtpPacket({ sequence, timestamp, bytes: 16 }).fill(fill, 12);
  function forward(...fields) {
    clock.advance(gapMs);
    stream.forward(build(...fields));
    return rtp.at(-1).sequence;
  }
  return { session, stream, rtp, build, forward };
}

describe('a source that goes back to spent numbers', () => {
  function restartedTwice() {
    const ends = relay();
    const numbers = [1, 2, 3].flatMap((run) => [100, 101].map((number) => ends.forward(number, 1e6, run)));
    return { ...ends, numbers };
  }

  it('goes on from the highest, by an offset', () => {
    const { numbers, stream } = restartedTwice();
    expect([numbers, stream.sequenceOffset]).toEqual([range(100, 105), 4]);
  });

  it('keeps its gaps under that offset', () => {
    expect(restartedTwice().forward(110, 1e6, 3)).toBe(114);
  });

  it.each([
    ['since the restart', [100, 1e6, 3], 104],
    ['before it', [101, 1e6, 2], 103],
    ['as it left here', [102, 1e6, 2], 102],
  ])('has a copy of a packet from %s sent under its old number', (_, packet, number) => {
    expect(restartedTwice().forward(...packet)).toBe(number);
  });
});

describe('a packet for a hole', () => {
  function fills(behind, ageTicks, first = 1000) {
    const { forward } = relay();
    const hole = 2000 - behind;
    for (const sequence of range(first, 2000))
      if (sequence !== hole) forward(sequence, 1e7 - 2000 + sequence);
    return forward(hole, 1e7 - ageTicks) === hole;
  }

  it.each([
    [511, 0, true],
    [512, 0, false],
    [5, 900_000, true],
    [5, 900_001, false],
    [100, -90_000, true],
    [100, -90_001, false],
    [101, -1, false],
  ])('%i behind and %i ticks older fills it: %s', (behind, ageTicks, isFilled) => {
    expect(fills(behind, ageTicks)).toBe(isFilled);
  });

  it('before the first packet fills it only if it is no newer', () => {
    expect([0, -1].map((ageTicks) => fills(5, ageTicks, 1998))).toEqual([true, false]);
  });

  it('does not set the time by which the next is judged', () => {
    const { forward } = relay();
    for (const sequence of [1, 5]) forward(sequence, 1e6);
    forward(2, 2e5);
    expect(forward(3, 1e6)).toBe(3);
  });
});

it('remembers as far back as reports may still tell, and gives no number that it has forgotten to another packet', () => {
  const forwardTo = (highest, gapMs) => {
    const { forward } = relay(gapMs);
    for (const number of range(0, highest)) if (number !== 990) forward(number, number);
    return forward;
  };
  const [remembers, forgets] = [forwardTo(1600, 10), forwardTo(1600, 1000)];
  expect([remembers(980, 980), remembers(990, 990), remembers(1200, 1200, 1)]).toEqual([980, 990, 1601]);
  expect(forgets(980, 980, 1)).toBe(1601);
});

it.each([
  [undefined, 101],
  [50, 101],
  [200, 200],
])('a new stream that wants the number %s after 100 gets %i', (firstSequence, number) => {
  const { session, stream, forward, rtp } = relay();
  forward(100);
  stream.close();
  const next = session.addStream({ ...VOICE, firstSequence });
  for (const timestamp of [0, 160]) next.send(Buffer.alloc(4), { timestamp });
  expect(rtp.map(({ sequence }) => sequence)).toEqual([100, number, number + 1]);
});

it('knows its own packet when a loop brings it back, and keeps its offset through a real collision', () => {
  const { session, stream, forward, build } = relay();
  expect([forward(5, 100, 1), forward(5, 100, 2)]).toEqual([5, 6]);
  expect([session.receive(build(5, 100, 1)), stream.ssrc]).toEqual([false, 7]);
  session.receive(build(5, 100, 3));
  expect([stream.ssrc === 7, forward(6, 260, 2)]).toEqual([false, 7]);
});
