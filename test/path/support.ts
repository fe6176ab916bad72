import { Path } from '../../src/path/path.js';

export const range = (from, to) => Array.from({ length: to - from + 1 }, (_, i) => from + i);

/** A path whose stream 7 has sent these numbers with ECT(0), each of 100 bytes and at ten times its number. */
export function pathWith(sequences, { isObserved, ...options } = {}) {
  const path = new Path({ marginMs: Infinity, keepMs: Infinity, ...options });
  const receivers = path.open(7, isObserved);
  const { history } = receivers;
  const send = (sequence, at = 10 * sequence, mark = 2) =>
    path.record(history, { sequence, bytes: 100, mark, at });
  for (const sequence of sequences) send(sequence);
  return { path, receivers, history, send, read: (packets, now) => path.read(packets, [], now) };
}

export const NO_COUNTS = { ect0: 0, ect1: 0, ce: 0, notEct: 0, lost: 0, duplicates: 0 };

export const blockOf = (highestSequence, fields) => ({
  ...{ ssrc: 7, highestSequence, fractionLost: 0, cumulativeLost: 0 },
  ...{ jitter: 0, lastSr: 0, delaySinceLastSr: 0, ...fields },
});

/** A receiver report on stream 7, with an ECN summary if there are counts. */
export function reportOf(highestSequence, block, counts, ssrc = 1) {
  const streams = [{ ssrc: 7, ...NO_COUNTS, ...counts }];
  const summary = { type: 'xr', ssrc, blocks: [{ type: 'ecn-summary', streams }] };
  return [{ type: 'rr', ssrc, reports: [blockOf(highestSequence, block)] }, ...(counts ? [summary] : [])];
}
