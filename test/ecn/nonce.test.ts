import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { NonceRecorder } from '../../src/ecn/nonce-recorder.js';
import { Ecn } from '../../src/marks.js';
import { EcnCounter } from '../../src/standalone/ecn-counter.js';
import { readNonceBlock, writeNonceBlock } from '../../src/wire/nonce-block.js';
import { editCounters, FORMATS, failures, startEcnCall } from './support.js';

const bits = (text) => Uint8Array.from(text.replaceAll(' ', ''), Number);

describe('the nonce block', () => {
  const head = { ssrc: 0x01020304, beginSequence: 65530, initialSum: 0b10, resultingSum: 0b01 };
  // The 45 packets of RFC 3611 §4.1's example, and two of the encodings that it gives for them.
  const excluded = bits('1111 1111 1111 1111 1111 1010 1111 1111 1111 1111 1111 1');

  it('is written with the chunks of RFC 3611, and ends at its last packet', () => {
    expect(writeNonceBlock(200, { ...head, excluded })).toEqual({
      type: 'opaque',
      blockType: 200,
      typeSpecific: 0b1001,
      data: '01020304fffa00264015afffffc00000',
    });
  });

  it.each(['fffffebfffff0000', '4015afff40090000'])('is read from the chunks %s', (chunks) => {
    expect(readNonceBlock({ typeSpecific: 0xf9, data: `01020304fffa0026${chunks}` })).toEqual({
      ...head,
      excluded,
    });
  });

  it.each([
    ['no range', '01020304'],
    ['too few chunks', '010203040000002040150000'],
    ['more than 32,768 packets', '01020304000080003fff3fff3fff0000'],
  ])('is refused with %s', (_, data) => {
    expect(readNonceBlock({ typeSpecific: 0, data })).toBeUndefined();
  });

  it('gives back any map', () => {
    const run = fc.tuple(
      fc.nat(1),
      fc.oneof(fc.integer({ min: 1, max: 20 }), fc.integer({ min: 16380, max: 16390 })),
    );
    fc.assert(
      fc.property(fc.array(run, { minLength: 1 }), (runs) => {
        const map = Buffer.concat(runs.map(([bit, length]) => Buffer.alloc(length, bit))).subarray(0, 32_768);
        return map.equals(readNonceBlock(writeNonceBlock(200, { ...head, excluded: map })).excluded);
      }),
    );
  });
});

describe("the nonce's receiver", () => {
  function receiver() {
    const [counter, recorder] = [new EcnCounter(), new NonceRecorder(1, 200)];
    return {
      record: (sequence, ecn) =>
        counter.record(sequence, ecn) === 'duplicate' || recorder.record(counter.numbering, ecn),
      report: (maxBytes = 500) => readNonceBlock(recorder.takeBlock(maxBytes)),
    };
  }

  it('leaves out CE, losses and copies, and takes in a late packet in the next block', () => {
    const { record, report } = receiver();
    record(65535, Ecn.Ect0);
    record(0, Ecn.Ce);
    record(2, Ecn.Ect1);
    record(2, Ecn.Ect1);
    record(3, Ecn.NotEct);
    const same = { ssrc: 1, beginSequence: 65535, initialSum: 0 };
    expect(report()).toEqual({ ...same, resultingSum: 0b11, excluded: bits('01100') });
    record(1, Ecn.Ect0);
    expect(report()).toEqual({ ...same, resultingSum: 0b01, excluded: bits('01000') });
  });

  it('covers the last three intervals', () => {
    const { record, report } = receiver();
    const blocks = [0, 1, 2, 3, 4].map((sequence) => {
      record(sequence, Ecn.Ect1);
      return report();
    });
    expect(blocks.map(({ beginSequence }) => beginSequence)).toEqual([0, 0, 0, 1, 2]);
    expect(blocks.map(({ initialSum }) => initialSum)).toEqual([0, 0, 0, 1, 0]);
  });

  it('covers less to fit its room', () => {
    const { record, report } = receiver();
    const covered = [32, 32, 32, 20].map((maxBytes, interval) => {
      for (let i = 0; i < 75; i++) record(75 * interval + i, i % 2 ? Ecn.Ce : Ecn.Ect0);
      return report(maxBytes).excluded.length;
    });
    // 12 bytes, and 2 for each 15 packets.
    expect(covered).toEqual([75, 150, 150, 60]);
  });
});

describe("the nonce's sender", () => {
  /** Twenty packets, `gapMs` apart, get `mark(call)`. A receiver that hides CE has to guess what was there. */
  function markTwenty({ gapMs, mark, ...options }) {
    const call = startEcnCall({ ecn: { nonce: true }, bitsPerSecond: 40_000, ...options });
    let due = 0;
    call.forward.conditions.middlebox = ({ ecn }) => (ecn !== Ecn.NotEct && due-- > 0 ? mark(call) : ecn);
    call.clock.advance(2000);
    for (let i = 0; i < 20 && failures(call).length === 0; i++) {
      due = Math.max(due, 0) + 1;
      call.clock.advance(gapMs);
    }
    if (failures(call).length === 0) call.clock.advance(3000);
    return call;
  }
  const guess = ({ clock }) => (clock.random() < 0.5 ? Ecn.Ect0 : Ecn.Ect1);
  const reasons = (runs, options) =>
    Array.from({ length: runs }, (_, seed) => failures(markTwenty({ seed, ...options }))[0]?.reason);
  const count = (list, value) => list.filter((each) => each === value).length;

  it.each(FORMATS)('catches 99 in 100 receivers that hide 20 marks in 20 s: %s', (feedback) => {
    const found = reasons(200, { feedback, gapMs: 1000, mark: guess });
    expect(count(found, 'nonce-mismatch')).toBeGreaterThanOrEqual(198);
  });

  it('catches about half of those that hide them all within one report', () => {
    const missed = count(reasons(200, { feedback: 'ecn', gapMs: 0, mark: guess }), undefined);
    expect(missed).toBeGreaterThan(40);
    expect(missed).toBeLessThan(120);
  });

  it('catches them all where RFC 8888 shows each guess', () => {
    expect(count(reasons(200, { feedback: 'ccfb', gapMs: 0, mark: guess }), undefined)).toBeLessThanOrEqual(
      2,
    );
  });

  it.each(FORMATS)('never suspects an honest receiver, however late its packets: %s', (feedback) => {
    const path = { loss: 0.05, duplication: 0.05, jitterMs: 1500 };
    const options = { feedback, gapMs: 300, mark: () => Ecn.Ce, path, back: { loss: 0.3, jitterMs: 1500 } };
    expect(new Set(reasons(100, { ...options, both: { breakers: false, reportIntervalMs: 200 } }))).toEqual(
      new Set([undefined]),
    );
  });

  it('catches a receiver that is honest in its map, but hides a mark in its counters', () => {
    const call = startEcnCall({ ecn: { nonce: true }, feedback: 'ecn' });
    call.backward.edit = editCounters((counts) => ({ ...counts, ce: 0, ect0: counts.ect0 + counts.ce }));
    call.clock.advance(3000);
    call.forward.conditions.middlebox = ({ ecn }) => {
      if (ecn !== Ecn.Ect0) return ecn;
      call.forward.conditions.middlebox = undefined;
      return Ecn.Ce;
    };
    call.clock.advance(2000);
    expect(failures(call)).toMatchObject([{ reason: 'nonce-mismatch' }]);
  });

  it('does not take the first counters that it sees at face value, as they may have wrapped', () => {
    const call = startEcnCall({ ecn: { nonce: true }, feedback: 'ecn', path: { loss: 0.5 } });
    call.backward.edit = editCounters((counts) => ({ ...counts, lost: (counts.lost - 20) & 0xffff }));
    call.clock.advance(5000);
    expect(failures(call)).toEqual([]);
  });

  it.each([
    ['sends no nonce', {}],
    ['uses another block type', { nonce: true, nonceBlockType: 200 }],
  ])('gives up on a receiver that %s', (_, ecn) => {
    const call = startEcnCall({ ecn: { nonce: true }, receiver: { ecn } });
    call.clock.advance(6000);
    expect(failures(call)).toMatchObject([{ reason: 'no-ecn-feedback' }]);
  });

  it('keeps a scalable controller out of L4S, and refuses ECT(1)', () => {
    const modes = [];
    const controller = { targetBitsPerSecond: 1e5, onFeedback() {}, useL4s: (isOn) => modes.push(isOn) };
    startEcnCall({ ecn: { nonce: true }, sender: { controller } });
    expect(modes).toEqual([false]);
    expect(() => startEcnCall({ ecn: { nonce: true, ect: Ecn.Ect1 } })).toThrow(/L4S/);
  });

  it('keeps every report within 1,200 bytes', () => {
    const call = startEcnCall({
      ecn: { nonce: true },
      feedback: 'ecn',
      bitsPerSecond: 1.6e6,
      path: { loss: 0.2 },
    });
    const others = Array.from({ length: 20 }, () =>
      call.sender.addStream({ payloadType: 0, clockRate: 8000 }),
    );
    let largest = 0;
    call.backward.conditions.middlebox = ({ bytes, ecn }) => {
      largest = Math.max(largest, bytes.length);
      return ecn;
    };
    for (let timestamp = 0; timestamp < 500; timestamp++) {
      for (const stream of others) stream.send(Buffer.alloc(1), { timestamp });
      call.clock.advance(20);
    }
    expect(largest).toBeLessThanOrEqual(1200);
    expect(failures(call)).toEqual([]);
  });
});
