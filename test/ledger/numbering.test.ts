import { describe, expect, it } from 'vitest';
import { RtpHeader, writeRtpHeader } from '../../src/wire/rtp.js';
import { ledgerWith, range } from './support.js';

/** Each packet is a number, a timestamp, and the byte that fills its short payload. */
function relay(options = { keepMs: 0 }) {
  const { ledger, stream } = ledgerWith([], options);
  const { numbering } = stream;
  function build(sequence, timestamp = 1e6, fill = 0) {
    const packet = Buffer.alloc(16, fill);
    writeRtpHeader(packet, { marker: false, payloadType: 0, sequence, timestamp, ssrc: 7 });
    return [packet, new RtpHeader().readLeaving(packet, 0)];
  }
  const by =
    (method) =>
    (...fields) => {
      const [packet, header] = build(...fields);
      const number = numbering[method](packet, header);
      stream.record(header, number, 0);
      return number;
    };
  return { ledger, numbering, build, forward: by('place'), send: by('next') };
}

describe('a source that goes back to spent numbers', () => {
  function restartedTwice() {
    const ends = relay();
    const numbers = [1, 2, 3].flatMap((run) => [100, 101].map((number) => ends.forward(number, 1e6, run)));
    return { ...ends, numbers };
  }

  it('goes on from the highest, by an offset', () => {
    const { numbers, numbering } = restartedTwice();
    expect([numbers, numbering.offset]).toEqual([range(100, 105), 4]);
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

  it('no longer keeps its numbers', () => {
    const { forward, numbering } = relay();
    forward(100, 1e6, 1);
    expect(numbering.keepsNumbers).toBe(true);
    forward(100, 1e6, 2);
    expect(numbering.keepsNumbers).toBe(false);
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

it('remembers as far back as the log does, and reuses no number that it had forgotten before', () => {
  const { ledger, forward } = relay();
  const forwardAll = (from, to) => range(from, to).map((number) => number === 990 || forward(number, number));
  forwardAll(0, 999);
  ledger.keepMs = Infinity;
  forwardAll(1000, 1600);
  expect([forward(980, 980), forward(990, 990)]).toEqual([980, 990]);
  expect(forward(1200, 1200, 1)).toBe(1601);
  expect(forward(930 - 401, 930, 1)).toBe(1602);
});

it.each([
  [undefined, 101],
  [50, 101],
  [200, 200],
])('a new stream that wants the number %s after 100 gets %i', (wanted, number) => {
  const { numbering, send } = relay();
  numbering.begin(100);
  expect(send(0)).toBe(100);
  numbering.begin(wanted);
  expect([send(0), send(0)]).toEqual([number, number + 1]);
});

it("adds the offset from an earlier SSRC to a stream's first packet", () => {
  const { numbering, forward } = relay();
  numbering.offset = 10;
  expect(forward(65_530)).toBe(4);
});

it('knows its own packet when a loop brings it back', () => {
  const { numbering, forward, build } = relay();
  forward(5, 100, 1);
  expect([1, 2].map((fill) => numbering.isCopy(...build(5, 100, fill)))).toEqual([true, false]);
});
