import { Ledger } from '../../src/ledger/ledger.js';
import { RtpHeader } from '../../src/wire/rtp.js';

export const range = (from, to) => Array.from({ length: to - from + 1 }, (_, i) => from + i);

export const headerOf = (fields) =>
  Object.assign(new RtpHeader(), { ssrc: 7, packetBytes: 100, payloadBytes: 88, ...fields });

/** A ledger whose stream 7 has sent these numbers with ECT(0), each of 100 bytes and at ten times its number. */
export function ledgerWith(sequences, options) {
  const ledger = new Ledger({ marginMs: Infinity, keepMs: Infinity, ...options });
  const stream = ledger.open(7);
  const send = (sequence, at = 10 * sequence, mark = 2) => stream.record(headerOf({ at }), sequence, mark);
  for (const sequence of sequences) send(sequence);
  return { ledger, stream, send };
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
