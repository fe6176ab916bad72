import { describe, expect, it } from 'vitest';
import { EcnCounter } from '../../src/index.js';
import { alone } from '../calls/support.js';
import { range } from '../path/support.js';
import { rtpPacket } from '../support/rtp.js';

it.each([
  [20, 4999, true],
  [20, 5000, false],
  [500, 600, true],
  [501, 499, true],
  [501, 500, false],
])('a step of %i ms that misses the clock by %i ms is jitter: %s', (mediaMs, lateMs, isJitter) => {
  const { session } = alone();
  session.receive(rtpPacket({ payloadType: 0 }), { receivedAt: 0 });
  session.receive(rtpPacket({ payloadType: 0, sequence: 1, timestamp: 8 * mediaMs }), {
    receivedAt: mediaMs + lateMs,
  });
  expect(session.getStats().inbound[0].jitter).toBe(isJitter ? lateMs / 16 / 1000 : 0);
});

describe('by their numbers alone (RFC 3550 A.1)', () => {
  function placed(sequences) {
    const stream = new EcnCounter();
    const arrival = sequences.map((sequence) => stream.record(sequence & 0xffff, 0)).at(-1);
    return { ...stream, highest: stream.highestSequence, arrival };
  }

  it.each([
    ['a step of 2,999 is loss', [0, 2999], { lost: 2998 }],
    ['a step of 3,000 is a stray', [0, 3000], { lost: 0, duplicates: 1 }],
    ['two such in a row are a restart', [0, 3000, 3001], { lost: 0, duplicates: 0 }],
    ['of which the first has been seen', [0, 3000, 3001, 3000], { arrival: 'duplicate' }],
    ['and the one before has not', [0, 3000, 3001, 2999], { arrival: 'late', lost: 0 }],
    ['two that are not in a row are strays', [0, 3000, 3002], { duplicates: 2, highest: 0 }],
    ['a stray twice is no restart', [0, 3000, 3000], { duplicates: 2, highest: 0 }],
    ['nor are two with a good packet between', [0, 3000, 1, 3001], { duplicates: 2, highest: 1 }],
    ['a copy of the highest has its place', [5, 5], { arrival: 'duplicate' }],
    ['a copy of the last before a gap is one', [5, 6, 9, 6], { arrival: 'duplicate', lost: 2 }],
    ['a packet 2,047 behind fills its hole', [0, 2048, 1], { arrival: 'late', lost: 2046 }],
    ['a packet 2,048 behind does not', [0, 2049, 1], { arrival: 'duplicate', lost: 2048 }],
    ['packets before the first move the start once', [10, 7, 8], { arrival: 'late', lost: 1 }],
    ['a hole is filled once', [0, 2000, 1500, 1500], { arrival: 'duplicate', lost: 1998 }],
  ])('%s', (_, sequences, outcome) => {
    expect(placed(sequences)).toMatchObject(outcome);
  });
});

describe('with their times', () => {
  /** Packets 1,000 to 3,999 of 20 ms but for two, and then these as a number, a media time and a time since. */
  function placed(...packets) {
    const stream = new EcnCounter();
    const place = (sequence, mediaMs, at) =>
      stream.record(sequence & 0xffff, 0, { timestamp: (2 ** 31 + 8 * mediaMs) >>> 0, payloadType: 0, at });
    for (const n of range(1000, 3999)) if (n !== 3899 && n !== 3898) place(n, 20 * (n - 3999), 20 * n);
    const arrival = packets.map(([n, mediaMs, ms]) => place(n, mediaMs, 20 * 3999 + ms)).at(-1);
    return { ...stream, lost: stream.lost - 2, arrival };
  }
  const copies = (count, ms, step = 1) =>
    range(0, count - 1).map((i) => [3000 + step * i, -19_980 + 20 * i, 1 + (ms * i) / (count - 1)]);

  it.each([
    ['a step of 100 is loss whatever its time', [[4099, 1e7, 20]], { lost: 99 }],
    ['a step of 101 is not', [[4100, 1e7, 20]], { lost: 0, duplicates: 1 }],
    ['an outage of 3,000 is a break', [[6999, 60_000, 60_000]], { lost: 2999 }],
    ['an outage of 62,535 is loss', [[66_534, 1_250_700, 1_250_700]], { lost: 62_534 }],
    ['one more is not', [[66_535, 1_250_720, 1_250_720]], { lost: 0, duplicates: 1 }],
    ['a long step with no time is not', [[9000, 0, 200_000]], { lost: 0 }],
    ['nor one whose time does not fit the clock', [[9000, 1e7, 20]], { lost: 0 }],
    ['an outage that only the clock shows is loss', [[6999, 20, 60_000]], { lost: 2999 }],
    ['an outage that only the timestamps show is loss', [[6999, 60_000, 1]], { lost: 2999 }],
    ['a newer frame fills a hole 100 behind', [[3899, 40, 1]], { arrival: 'late' }],
    ['but not 101 behind', [[3898, 40, 1]], { arrival: 'duplicate' }],
    ['ten copies over a second are a restart', copies(10, 1000), { duplicates: 0 }],
    ['nine are not', copies(9, 1000), { duplicates: 9 }],
    ['nor are ten in less', copies(10, 999), { duplicates: 10 }],
    ['a restart that skips numbers has lost them', copies(10, 1000, 2), { lost: 9 }],
    ['copies that are far apart are no restart', copies(10, 1000, 11), { duplicates: 10 }],
    [
      'two very old packets are copies',
      [
        [1000, -59_980, 1],
        [1001, -59_960, 2],
      ],
      { duplicates: 2 },
    ],
    [
      'two far behind with the present timestamp are a restart',
      [
        [1000, 0, 1],
        [1001, 0, 2],
      ],
      { duplicates: 0 },
    ],
    [
      'so are two from far too long ago',
      [
        [1000, -1e6, 1],
        [1001, -1e6, 2],
      ],
      { duplicates: 0 },
    ],
    [
      'and two just behind with later timestamps',
      [
        [3990, 20, 1],
        [3991, 40, 2],
      ],
      { duplicates: 0 },
    ],
  ])('%s', (_, packets, outcome) => {
    expect(placed(...packets)).toMatchObject(outcome);
  });
});

describe('a source that goes back to numbers and timestamps that it has had', () => {
  /** Packets 1,000 to 1,499 of 20 ms, a pause, and then these many from a number on, with their first timestamps. */
  function after(pauseMs, from, count, gapMs = 20) {
    const counter = new EcnCounter();
    const record = (first, i, at) => counter.record(first + i, 0, { timestamp: 160 * i, payloadType: 0, at });
    for (const i of range(0, 499)) record(1000, i, 20 * i);
    for (const i of range(0, count - 1)) record(from, i, 10_000 + pauseMs + gapMs * i);
    return { lost: counter.lost, duplicates: counter.duplicates };
  }

  it.each([
    ['five packets at their pace after a pause are a restart', [1000, 1000, 5], 0],
    ['four are not yet', [1000, 1000, 4], 4],
    ['nor are many in a burst', [1000, 1000, 50, 1], 50],
    ['nor after a shorter pause', [900, 1000, 20], 20],
    ['two from well before its first number are one at once', [0, 0, 2], 0],
    ['those from just before it are no late packets', [5000, 990, 20], 0],
  ])('%s', (_, packets, duplicates) => {
    expect(after(...packets)).toEqual({ lost: 0, duplicates });
  });
});
