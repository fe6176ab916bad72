import { describe, expect, it } from 'vitest';
import { JitterMeter } from '../../src/ledger/received/jitter.js';
import { ReceivedSequence } from '../../src/ledger/received/received-sequence.js';
import { ReceivedStream } from '../../src/ledger/received/received-stream.js';
import { StreamPace } from '../../src/ledger/received/stream-pace.js';
import { headerOf, range } from './support.js';

it.each([
  [20, 4999, true],
  [20, 5000, false],
  [500, 600, true],
  [501, 499, true],
  [501, 500, false],
])('a step of %i ms that misses the clock by %i ms is jitter: %s', (mediaMs, lateMs, isJitter) => {
  const meter = new JitterMeter();
  meter.record(0, 8000, 0);
  meter.record(8 * mediaMs, 8000, mediaMs + lateMs);
  expect(meter.jitterMs).toBe(isJitter ? lateMs / 16 : 0);
});

describe('by their numbers alone (RFC 3550 A.1)', () => {
  function placed(sequences) {
    const stream = new ReceivedSequence();
    const arrival = sequences.map((sequence) => stream.place(sequence & 0xffff)).at(-1);
    return { ...stream, arrival };
  }

  it.each([
    ['a step of 2,999 is loss', [0, 2999], { lost: 2998, isAfterBreak: false }],
    ['a step of 3,000 is a stray', [0, 3000], { lost: 0, duplicates: 1, extended: Number.NaN }],
    ['two such in a row are a restart', [0, 3000, 3001], { lost: 0, duplicates: 0, isAfterBreak: true }],
    ['of which the first has been seen', [0, 3000, 3001, 3000], { arrival: 'duplicate', extended: 3000 }],
    ['and the one before has not', [0, 3000, 3001, 2999], { arrival: 'late', lost: 0 }],
    ['two that are not in a row are strays', [0, 3000, 3002], { duplicates: 2, highest: 0 }],
    ['a stray twice is no restart', [0, 3000, 3000], { duplicates: 2, highest: 0 }],
    ['nor are two with a good packet between', [0, 3000, 1, 3001], { duplicates: 2, highest: 1 }],
    ['a copy of the highest has its place', [5, 5], { arrival: 'duplicate', extended: 5 }],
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
    const stream = new ReceivedSequence();
    const place = (sequence, mediaMs, at) =>
      stream.place(sequence & 0xffff, { timestamp: (2 ** 31 + 8 * mediaMs) >>> 0, payloadType: 0, at });
    for (const n of range(1000, 3999)) if (n !== 3899 && n !== 3898) place(n, 20 * (n - 3999), 20 * n);
    const arrival = packets.map(([n, mediaMs, ms]) => place(n, mediaMs, 20 * 3999 + ms)).at(-1);
    return { ...stream, lost: stream.lost - 2, arrival };
  }
  const copies = (count, ms, step = 1) =>
    range(0, count - 1).map((i) => [3000 + step * i, -19_980 + 20 * i, 1 + (ms * i) / (count - 1)]);

  it.each([
    ['a step of 100 is loss whatever its time', [[4099, 1e7, 20]], { lost: 99 }],
    ['a step of 101 is not', [[4100, 1e7, 20]], { lost: 0, duplicates: 1 }],
    ['an outage of 3,000 is a break', [[6999, 60_000, 60_000]], { lost: 2999, isAfterBreak: true }],
    ['an outage of 62,535 is loss', [[66_534, 1_250_700, 1_250_700]], { lost: 62_534 }],
    ['one more is not', [[66_535, 1_250_720, 1_250_720]], { lost: 0, duplicates: 1 }],
    ['a long step with no time is not', [[9000, 0, 200_000]], { lost: 0 }],
    ['nor one whose time does not fit the clock', [[9000, 1e7, 20]], { lost: 0 }],
    ['an outage that only the clock shows is loss', [[6999, 20, 60_000]], { lost: 2999 }],
    ['an outage that only the timestamps show is loss', [[6999, 60_000, 1]], { lost: 2999 }],
    ['a newer frame fills a hole 100 behind', [[3899, 40, 1]], { arrival: 'late' }],
    ['but not 101 behind', [[3898, 40, 1]], { arrival: 'duplicate', extended: Number.NaN }],
    ['ten copies over a second are a restart', copies(10, 1000), { isAfterBreak: true, duplicates: 0 }],
    ['nine are not', copies(9, 1000), { duplicates: 9 }],
    ['nor are ten in less', copies(10, 999), { duplicates: 10 }],
    ['a restart that skips numbers has lost them', copies(10, 1000, 2), { isAfterBreak: true, lost: 9 }],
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

describe('a received stream', () => {
  it('counts payload and headers apart, and tells how long it has held an SR in 1/65,536 s', () => {
    const stream = new ReceivedStream(7, {}, 0);
    for (const sequence of [1, 2]) stream.record(headerOf({ sequence }), 0);
    expect([stream.payloadBytes, stream.headerBytes]).toEqual([176, 24]);
    expect(stream.takeReportBlock({ stamp: 9, at: 1000 }, 1500)).toMatchObject({
      lastSr: 9,
      delaySinceLastSr: 32_768,
    });
  });

  it.each([
    ['audio', 0, 8000],
    ['video', 96, 48_000],
  ])(
    'takes four bytes of a new type amid %s for a key press, or else for media',
    (_, payloadType, clockRate) => {
      const stream = new ReceivedStream(7, { 101: 48_000 }, 0);
      stream.record(headerOf({ sequence: 1, payloadType }), 0);
      stream.record(headerOf({ sequence: 2, payloadType: 101, payloadBytes: 4 }), 0);
      expect(stream.jitter.clockRate).toBe(clockRate);
    },
  );
});

describe("a stream's timestamp", () => {
  function paceAfter(...packets) {
    const pace = new StreamPace();
    for (const [timestamp, step] of packets) pace.advance({ timestamp, at: 50_000 }, step);
    return pace;
  }

  it.each([
    ['stays with a frame that is shown earlier', 1e6 - 3000, 1, 1e6],
    ['follows a jump of over ten seconds back', 99_999, 1, 99_999],
    ['follows a restart', 1e6 - 3000, 0, 1e6 - 3000],
  ])('%s', (_, timestamp, step, latest) => {
    expect(paceAfter([1e6, 0], [timestamp, step]).ticksTo({ timestamp: latest })).toBe(0);
  });

  it('may be ten seconds ahead of the fastest clock', () => {
    const fits = (ticks) => paceAfter([0, 0]).fits({ timestamp: ticks, at: 51_000 }, 0);
    expect([996_000, 996_001].map(fits)).toEqual([true, false]);
  });
});
