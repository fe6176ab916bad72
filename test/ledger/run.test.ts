import { expect, it } from 'vitest';
import { Run } from '../../src/ledger/run.js';
import { headerOf, range } from './support.js';

class Listed extends Run {
  entered = [];
  enter(header, print) {
    const { ssrc, sequence, at, timestamp, packetBytes, payloadBytes, payloadType } = header;
    this.entered.push({ ssrc, sequence, at, timestamp, packetBytes, payloadBytes, payloadType, print });
  }
}

const SSRC = 0xfeed0001;

function runFrom(sequence, bytes = Infinity) {
  const run = new Listed();
  run.model(headerOf({ ssrc: SSRC }));
  run.expect(sequence, bytes);
  return run;
}
const joins = (run, fields) => run.note(headerOf({ ssrc: SSRC, ...fields }), 0);

it('enters its packets as they were, in order, and only at the pause', () => {
  const run = runFrom(0xffff);
  const packets = [0xffff, 0, 1].map((sequence, i) => ({
    ...{ ssrc: SSRC, sequence, at: 0.5 + i, timestamp: 2 ** 32 - 1 - i },
    ...{ packetBytes: 0xffff - i, payloadBytes: 65_000 - i, payloadType: 0, print: -1 - i },
  }));
  for (const packet of packets) expect(run.note(headerOf(packet), packet.print)).toBe(true);
  expect(run.entered).toEqual([]);
  run.pause();
  run.pause();
  expect(run.entered).toEqual(packets);
  expect(joins(run, { sequence: 2 })).toBe(false);
});

it.each([{ sequence: 4 }, { sequence: 6 }, { ssrc: 1 }, { payloadType: 8 }, { packetBytes: 0x10000 }])(
  'takes no packet with %j',
  (fields) => {
    expect(joins(runFrom(5), { sequence: 5, ...fields })).toBe(false);
  },
);

it.each([
  [-1, 0],
  [3 * 128, 2],
  [3 * 128 + 1, 3],
  [Infinity, 32],
])('with %d bytes, takes %i packets of 128 with their headers', (bytes, count) => {
  const run = runFrom(1, bytes);
  expect(range(1, 100).filter((sequence) => joins(run, { sequence }))).toHaveLength(count);
});
