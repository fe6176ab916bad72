import { expect, it } from 'vitest';
import { Ecn, SendHistory } from '../../src/index.js';
import { rtpPacket } from '../support/rtp.js';

/** `pattern` has a character for each packet: 1 received, c received with CE, 0 not received. */
function report(beginSequence, pattern, { ssrc = 7, reportTimestamp = 0, offsets = [] } = {}) {
  const packets = [...pattern].map((character, i) => ({
    received: character !== '0',
    ecn: { 0: 0, 1: Ecn.Ect1, c: Ecn.Ce }[character],
    arrivalOffset: offsets[i] ?? 0,
  }));
  return {
    type: 'ccfb',
    ssrc: 1,
    reportTimestamp,
    streams: [{ ssrc, beginSequence: beginSequence & 0xffff, packets }],
  };
}

/** Packets of 100 bytes, one a millisecond from time 0. */
function historyOf(first, count) {
  const history = new SendHistory();
  for (let i = 0; i < count; i++) history.sentRtp(rtpPacket({ sequence: first + i, bytes: 100 }), i);
  return history;
}

const outcomes = (feedback) => feedback.results.map(({ sequence, status }) => `${sequence} ${status}`);

it('gives each packet its mark across the sequence wrap, and counts what is in flight', () => {
  const feedback = historyOf(0xfffe, 5).receivedFeedback(report(0xfffe, '1c1'), 50);
  expect(feedback.results.map(({ sequence, ecn, sentAt }) => [sequence, ecn, sentAt])).toEqual([
    [0xfffe, Ecn.Ect1, 0],
    [0xffff, Ecn.Ce, 1],
    [0, Ecn.Ect1, 2],
  ]);
  expect(feedback).toMatchObject({ bytesAcked: 300, bytesInFlight: 200 });
});

it('takes the time that the receiver held its report out of the round trip', () => {
  // An offset of 128 is 125 ms.
  expect(historyOf(0, 1).receivedFeedback(report(0, '1', { offsets: [128] }), 165).rttMs).toBe(40);
});

it("measures changes of delay across the report timestamp's wrap", () => {
  const history = historyOf(0, 2);
  const first = history.receivedFeedback(report(0, '1', { reportTimestamp: 0xffff_c000 }), 50);
  // Reported 500 ms later, 250 ms after it came, and sent 1 ms after the first.
  const second = history.receivedFeedback(report(1, '1', { reportTimestamp: 0x4000, offsets: [256] }), 560);
  expect(second.results[0].delayMs - first.results[0].delayMs).toBeCloseTo(249, 6);
});

it('counts a packet with a special offset as received, without a delay', () => {
  const feedback = historyOf(0, 2).receivedFeedback(report(0, '11', { offsets: [0x1ffe, 0x1fff] }), 50);
  expect(feedback.results.map(({ status, delayMs }) => [status, delayMs])).toEqual(
    Array(2).fill(['received', undefined]),
  );
  expect(feedback.rttMs).toBeUndefined();
});

it('gives a packet as lost after three later ones, and finds it again', () => {
  const history = historyOf(0, 6);
  expect(outcomes(history.receivedFeedback(report(0, '1011'), 50))).toEqual([
    '0 received',
    '2 received',
    '3 received',
  ]);
  expect(outcomes(history.receivedFeedback(report(4, '1'), 51))).toEqual(['1 lost', '4 received']);
  expect(outcomes(history.receivedFeedback(report(1, '11111'), 52))).toEqual(['1 recovered', '5 received']);
});

it('waits longer for missing packets once the path has reordered', () => {
  const history = historyOf(0, 20);
  history.receivedFeedback(report(0, '0111'), 100);
  history.receivedFeedback(report(0, '1'), 101);
  expect(outcomes(history.receivedFeedback(report(4, '0111'), 110))).not.toContain('4 lost');
  expect(outcomes(history.receivedFeedback(report(8, '1'), 150))).toContain('4 lost');
});

it('does not take the packets of a lost report for lost packets', () => {
  const feedback = historyOf(0, 20).receivedFeedback(report(10, '1111111111'), 500);
  expect(feedback.results.every(({ status }) => status === 'received')).toBe(true);
  expect(feedback.bytesInFlight).toBe(0);
});

it('skips packets that are no longer, or never were, in the history, and reads the rest', () => {
  const history = new SendHistory();
  for (let i = 0; i < 1000; i++) history.sentRtp(rtpPacket({ sequence: i }), 1000 * i);
  const { results } = history.receivedFeedback(report(0, `${'1'.repeat(999)}c${'1'.repeat(9)}`), 1e6);
  expect(results.length).toBeLessThan(1000);
  expect(results.every(({ sequence, sentAt }) => sentAt === 1000 * sequence)).toBe(true);
  expect(results.at(-1)).toMatchObject({ sequence: 999, ecn: Ecn.Ce });
});

it('has nothing to say about a replay or about a stranger', () => {
  const history = historyOf(0, 3);
  history.receivedFeedback(report(0, '111'), 50);
  expect(history.receivedFeedback(report(0, '111'), 60)).toBeUndefined();
  expect(history.receivedFeedback(report(0, '111', { ssrc: 8 }), 60)).toBeUndefined();
});

it('orders the results of several streams as they were sent', () => {
  const history = new SendHistory();
  for (const [ssrc, sequence] of [
    [7, 0],
    [8, 0],
    [7, 1],
  ])
    history.sentRtp(rtpPacket({ ssrc, sequence }), 0);
  const both = {
    ...report(0, '11'),
    streams: [...report(0, '11').streams, ...report(0, '1', { ssrc: 8 }).streams],
  };
  expect(history.receivedFeedback(both, 50).results.map(({ ssrc }) => ssrc)).toEqual([7, 8, 7]);
});

it('notices missing feedback, but not in a pause', () => {
  const history = historyOf(0, 1);
  history.receivedFeedback(report(0, '1'), 50);
  expect(history.isFeedbackOverdue(5000)).toBe(false);
  history.sentRtp(rtpPacket({ sequence: 1 }), 5000);
  expect([5500, 5900].map((now) => history.isFeedbackOverdue(now))).toEqual([false, true]);
});

it.each([-20_000, 20_000])('follows a stream whose numbering jumps by %i, as the recorder does', (jump) => {
  const history = historyOf(30_000, 3);
  history.receivedFeedback(report(30_000, '111'), 50);
  const first = 30_000 + jump;
  for (let i = 0; i < 3; i++) history.sentRtp(rtpPacket({ sequence: first + i }), 60);
  const feedback = history.receivedFeedback(report(first + 1, '11'), 110);
  expect(outcomes(feedback)).toEqual([`${first + 1} received`, `${first + 2} received`]);
  expect(feedback.bytesInFlight).toBe(0);
});

it('takes no delay from a packet that was sent twice', () => {
  const history = historyOf(0, 1);
  history.sentRtp(rtpPacket({ sequence: 0, bytes: 100 }), 200);
  expect(history.receivedFeedback(report(0, '1'), 250)).toMatchObject({
    rttMs: undefined,
    results: [{ status: 'received', sentAt: 0, bytes: 100, delayMs: undefined }],
  });
});
