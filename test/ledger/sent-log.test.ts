import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { Fate } from '../../src/ledger/sent/sent-log.js';
import { SequenceRing } from '../../src/ledger/sequence-ring.js';
import { headerOf, ledgerWith, range, reportOf } from './support.js';

describe('a sequence ring', () => {
  it('holds what a map would, from its lowest number to its highest', () => {
    const step = fc.record({
      by: fc.integer({ min: -70, max: 70 }),
      keeps: fc.integer({ min: 0, max: 300 }),
    });
    const holdsAll = (steps) => {
      const ring = new SequenceRing(Float64Array, 1, 256);
      const written = new Map();
      for (const { by, keeps } of steps) {
        const { lowest, highest, isEmpty } = ring;
        const sequence = 1000 * isEmpty + highest + by;
        const needed = isEmpty ? sequence : Math.max(lowest, sequence - keeps, sequence - 255);
        const fits = isEmpty || highest - sequence < ring.capacity;
        expect(ring.admit(sequence, sequence - keeps)).toBe(fits);
        if (!fits) continue;
        expect(ring.lowest).toBeLessThanOrEqual(Math.min(needed, sequence));
        expect(ring.highest - ring.lowest).toBeLessThan(ring.capacity);
        for (const each of written.keys()) if (each < ring.lowest) written.delete(each);
        const held = range(ring.lowest, ring.highest);
        expect(held.map((each) => ring.cells[ring.slot(each)])).toEqual(
          held.map((each) => written.get(each) ?? 0),
        );
        written.set(sequence, sequence);
        ring.cells[ring.slot(sequence)] = sequence;
      }
    };
    fc.assert(fc.property(fc.array(step, { minLength: 20, maxLength: 30 }), holdsAll), {
      seed: 1,
      numRuns: 40,
    });
  });

  it.each([
    [63, 0, 64],
    [64, 0, 128],
    [64, 1, 64],
    [127, -500, 128],
    [200, 100, 128],
  ])('with 0 to %i, to be kept from %i, has room for %i', (highest, keepFrom, capacity) => {
    const ring = new SequenceRing(Float64Array, 1, 1024);
    for (const sequence of [0, highest]) ring.admit(sequence, keepFrom);
    expect([ring.capacity, ring.lowest]).toEqual([capacity, Math.max(0, highest - capacity + 1)]);
  });
});

describe('the log of a stream that sends every 10 ms', () => {
  const heldOf = ({ stream }) => stream.highest - stream.lowest + 1;

  it.each([
    [640, 64],
    [641, 128],
    [2500, 256],
  ])('to be kept for %i ms, holds %i packets', (keepMs, held) => {
    expect(heldOf(ledgerWith(range(1, 1000), { keepMs }))).toBe(held);
  });

  it('holds 32,768 packets at most', () => {
    expect(heldOf(ledgerWith(range(1, 40_000)))).toBe(32_768);
  });

  it.each([
    [100, 64],
    [1000, 128],
  ])('lets go of what reports have passed by %i ms', (marginMs, held) => {
    const ends = ledgerWith([], { marginMs });
    for (const sequence of range(1, 1000)) {
      ends.send(sequence);
      if (sequence % 10 === 0) ends.ledger.read(reportOf(sequence), 10 * sequence);
    }
    expect(heldOf(ends)).toBe(held);
  });

  it('keeps what the slowest reporter has not passed, until it has gone', () => {
    const { ledger, stream } = ledgerWith(range(1, 100), { marginMs: 0 });
    ledger.read(reportOf(20, {}, undefined, 2), 1000);
    ledger.read(reportOf(90), 1000);
    expect(stream.coveredAt).toBe(200);
    ledger.read(reportOf(95), 27_000);
    expect(stream.coveredAt).toBe(950);
    stream.settled = 50;
    ledger.read(reportOf(96), 28_000);
    expect(stream.coveredAt).toBe(500);
  });

  it('keeps what the next ECN counters will cover', () => {
    const { ledger, stream } = ledgerWith(range(1, 100), { marginMs: 0 });
    ledger.read(reportOf(20, {}, { ect0: 20 }), 500);
    ledger.read(reportOf(90), 1000);
    expect(stream.coveredAt).toBe(200);
  });

  it.each([
    [2999, 1],
    [3000, 3001],
  ])('after a jump of %i begins at %i', (step, lowest) => {
    expect(ledgerWith([1, 1 + step]).stream.lowest).toBe(lowest);
  });
});

it.each([
  [[5, 6, 7], true],
  [[5, 7], false],
  [[5, 7, 6], false],
])('the numbers %j are gapless: %s', (sequences, isGapless) => {
  expect(ledgerWith(sequences).stream.isGapless).toBe(isGapless);
});

it('may have sent what it has forgotten, but neither a hole nor what came before its first', () => {
  const { stream } = ledgerWith([...range(100, 300), 302], { keepMs: 0 });
  expect([99, 100, 300, 301, 303].filter((sequence) => stream.mayHaveSent(sequence))).toEqual([100, 300]);
  stream.release();
  expect(stream.lowest).toBe(303);
});

it("notes a copy of its newest packet, and keeps the first one's entry", () => {
  const { stream, send } = ledgerWith([1, 2]);
  send(2, 500, 0);
  expect([stream.wasResent(1), stream.wasResent(2), stream.sentAt(2), stream.markOf(2)]).toEqual([
    false,
    true,
    20,
    2,
  ]);
});

it('counts the marks of what was sent from an index on', () => {
  expect(ledgerWith([1, 2, 4, 5]).stream.countMarks(1, 5, 1)).toEqual([0, 0, 3, 0]);
});

it('gives a packet the fate that it is settled with, whatever its size', () => {
  const { stream } = ledgerWith([1]);
  stream.record(headerOf({ packetBytes: 65_000 }), 2, 0);
  expect([stream.settle(1, 'lost').bytes, stream.settle(2, 'recovered').bytes]).toEqual([100, 65_000]);
  expect([stream.fateOf(1), stream.fateOf(2)]).toEqual([Fate.Lost, Fate.Received]);
});

it('takes every number of a capture to have been sent', () => {
  const { stream } = ledgerWith([]);
  expect(stream.isObserved).toBe(false);
  for (const extended of [10, 14, Number.NaN, 12]) stream.sight(headerOf(), { extended });
  expect(stream).toMatchObject({ first: 10, highest: 14, numbers: 5, packets: 4, isObserved: true });
});

it.each([
  ['runs through gaps of up to a second', [0, 300, 1300], 1300, 0],
  ['counts a second of a longer pause', [0, 250, 1251], 1250, 1251],
  ['counts all the pauses of a slow stream', [5000, 5249, 8000], 3000, 8000],
])('the clock of sending %s', (_, times, sendingMs, resumedAt) => {
  const { stream, send } = ledgerWith([]);
  for (const [sequence, at] of times.entries()) send(sequence, at);
  expect(stream).toMatchObject({ sendingMs, resumedAt });
});

describe("a sender report's timestamp", () => {
  /** Frames of 8 kHz audio, as their media time and the time of their sending. Gives the lag of a report, in ms. */
  function lagAfter(...frames) {
    const { stream } = ledgerWith([]);
    for (const [
      i,
      [mediaMs, at, { sequence = i, waitedMs = 0, clockRate = 8000 } = {}],
    ] of frames.entries()) {
      const header = headerOf({ timestamp: 8 * mediaMs, at });
      stream.recordMedia(header, sequence, clockRate, waitedMs);
      stream.record(header, sequence, 0);
    }
    return 9000 - stream.senderReport(0, 9000).rtpTimestamp / 8;
  }
  const late = (count, ms) => range(1, count).map((i) => [1000 + 20 * i, 1000 + 20 * i + ms]);

  it.each([
    ['a first frame with the timestamp 0', [[0, 70]], 70],
    [
      'the first packet of a frame',
      [
        [1000, 1000],
        [1000, 2500],
      ],
      0,
    ],
    ['the time before the queue', [[1000, 1030, { waitedMs: 30 }]], 0],
    [
      'no packet that is sent again',
      [
        [1000, 1000],
        [0, 2000, { sequence: 0 }],
      ],
      0,
    ],
    ['a frame that is early', [[1000, 1000], ...late(1, -10)], -10],
    ['a frame that is a millisecond late', [[1000, 1000], ...late(1, 1)], 1],
    ['no five frames that are later', [[1000, 1000], ...late(5, 2)], 0],
    ['a sixth', [[1000, 1000], ...late(6, 2)], 2],
    ['no frame that is nearly a second late', [[1000, 1000], ...late(1, 999)], 0],
    ['a frame that is a second late', [[1000, 1000], ...late(1, 1000)], 1000],
    [
      'a late frame at a new clock rate',
      [
        [1000, 1000, { clockRate: 16_000 }],
        [1020, 1050],
      ],
      30,
    ],
    [
      'no key press between frames',
      [
        [1000, 1000],
        [1020, 1020],
        [1000, 2500],
      ],
      0,
    ],
    [
      'a second frame with the timestamp 0',
      [
        [1000, 1000],
        [0, 2500],
      ],
      2500,
    ],
  ])('goes by %s', (_, frames, lagMs) => {
    expect(lagAfter(...frames)).toBe(lagMs);
  });

  it('counts the payload apart from the headers', () => {
    const { stream } = ledgerWith([]);
    for (const sequence of [1, 2]) stream.recordMedia(headerOf(), sequence, 8000, 0);
    expect([stream.senderReport(0, 0).octetCount, stream.headerBytes]).toEqual([176, 24]);
  });
});
