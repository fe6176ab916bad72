import { describe, expect, it } from 'vitest';
import { Deliveries } from '../../src/ledger/deliveries.js';
import { readingOf } from '../../src/ledger/reports/heard-rtcp.js';
import { TransportLog } from '../../src/ledger/sent/transport-log.js';
import { headerOf, ledgerWith, range } from './support.js';

function sender(count = 20) {
  const { ledger, stream, send } = ledgerWith(range(1, count));
  const deliveries = new Deliveries(ledger);
  /** In `fates`, x is a packet that came and a dot one that did not. */
  function ccfb(now, beginSequence, fates, { reportTimestamp = 0, arrivalOffset = 0 } = {}) {
    const packets = [...fates].map((fate) => ({ received: fate === 'x', ecn: 2, arrivalOffset }));
    const streams = [{ ssrc: 7, beginSequence, packets }];
    return deliveries.fromCcfb(readingOf({ ssrc: 1, reportTimestamp, streams }), now);
  }
  return { stream, send, deliveries, ccfb };
}

const having = (feedback, test) => (feedback?.results ?? []).filter(test).map(({ sequence }) => sequence);
const lostIn = (feedback) => having(feedback, ({ status }) => status === 'lost');
const markedIn = (feedback) => having(feedback, ({ ecn }) => ecn === 3);

describe('the times in RFC 8888 feedback', () => {
  it("go by the receiver's clock in 1/65,536 s, less an offset in 1/1,024 s (§3.1)", () => {
    const { ccfb } = sender();
    const first = ccfb(1000, 1, 'x', { arrivalOffset: 128 });
    const second = ccfb(1300, 2, 'xx', { reportTimestamp: 16_384 });
    expect(first).toMatchObject({ rttMs: 865, bytesAcked: 100, results: [{ delayMs: 865 }] });
    expect(second).toMatchObject({ rttMs: 1270, bytesAcked: 200, bytesInFlight: 1700 });
    expect(second.results.map(({ delayMs }) => delayMs)).toEqual([1230, 1220]);
  });

  it('give no delay for an offset that is over range', () => {
    expect(sender().ccfb(9000, 1, 'x', { arrivalOffset: 0x1ffe }).results[0].delayMs).toBeUndefined();
  });

  it('give a round trip of a tenth of a millisecond at least', () => {
    expect(sender().ccfb(100, 1, 'x', { arrivalOffset: 1024 }).rttMs).toBe(0.1);
  });
});

describe('a missing packet', () => {
  it('is lost at once behind three later ones (RFC 5348 §5.1), and only once', () => {
    const { ccfb } = sender();
    expect(lostIn(ccfb(150, 1, 'x.xxx'))).toEqual([2]);
    expect(lostIn(ccfb(900, 6, 'x'))).toEqual([]);
  });

  it.each([
    [99, []],
    [100, [5]],
  ])('behind two, %i ms of a round trip of 100 ms later, gives the losses %j', (ms, lost) => {
    const { ccfb } = sender();
    expect(lostIn(ccfb(170, 4, 'x.xx'))).toEqual([]);
    expect(lostIn(ccfb(170 + ms, 1, 'x'))).toEqual(lost);
  });

  it('is still waited for after feedback that shows no arrival', () => {
    const { ccfb } = sender();
    expect(ccfb(100, 1, '.')).toBeUndefined();
    expect(lostIn(ccfb(150, 2, 'xxx'))).toEqual([1]);
  });

  it('is no loss if it turns up in time, and no news when it is told of again', () => {
    const { ccfb } = sender();
    ccfb(130, 1, 'x.x');
    expect(lostIn(ccfb(140, 2, 'x'))).toEqual([]);
    expect(lostIn(ccfb(900, 4, 'xxx'))).toEqual([]);
    expect(ccfb(910, 1, 'xxx')).toBeUndefined();
  });

  it.each([
    [1, 25],
    [2, 50],
    [6, 100],
  ])('after %i needless verdicts is given %i ms of a round trip of 100 (RFC 8985 §6.2)', (mistakes, ms) => {
    const lostAfter = (waitMs) => {
      const { ccfb } = sender();
      ccfb(200, 2, '......xxx');
      ccfb(200, 2, 'x'.repeat(mistakes));
      ccfb(260, 12, '.xxxx');
      return lostIn(ccfb(260 + waitMs, 11, 'x'));
    };
    expect([lostAfter(ms - 1), lostAfter(ms)]).toEqual([[], [12]]);
  });

  it('is lost, once, if it had to be sent again', () => {
    const { ccfb, stream } = sender();
    ccfb(150, 1, '.xxx');
    for (const sequence of [1, 5]) stream.repair(sequence);
    expect(lostIn(ccfb(200, 1, 'xxxxx'))).toEqual([5]);
  });

  it('that left out of turn is missed only once a packet sent after it has come', () => {
    const { ccfb, send } = sender(1);
    for (const sequence of [3, 4, 5, 2, 6, 7, 8]) send(sequence, 100);
    expect(lostIn(ccfb(200, 1, 'x.xxx'))).toEqual([]);
    expect(lostIn(ccfb(900, 6, 'xxx'))).toEqual([]);
    ccfb(901, 2, '.');
    send(9, 901);
    expect(lostIn(ccfb(902, 9, 'x'))).toEqual([2]);
  });
});

describe('feedback is overdue', () => {
  /** Feedback at these times, each for a packet 10 ms old. Gives the wait after one more packet. */
  function patienceAfter(times, sentAgainMs = 0) {
    const { ccfb, send, deliveries } = sender(0);
    times.forEach((now, i) => {
      deliveries.sent(headerOf({ at: Math.min(now - 10, (times[i - 1] ?? 0) + sentAgainMs) }));
      send(i + 1, now - 10);
      ccfb(now, i + 1, 'x');
    });
    for (const at of [90_000, 90_100]) deliveries.sent(headerOf({ at }));
    return deliveries.overdueAt(90_200) - 90_000;
  }
  const every = (ms) => range(1, 80).map((i) => ms * i);

  it('never before the first', () => {
    expect(patienceAfter([])).toBe(Infinity);
  });

  it('after a round trip and three of its intervals (RFC 8888 §5)', () => {
    expect(patienceAfter(every(400))).toBeCloseTo(10 + 3 * 400, 1);
  });

  it('which are taken for a quarter of a second at first, and follow by eighths', () => {
    expect(patienceAfter([100])).toBe(10 + (3 * 250 * 7) / 8);
  });

  it('which do not count a pause of ours', () => {
    expect(patienceAfter(every(1000), 800)).toBeCloseTo(10 + 3 * 200, 1);
  });

  it('but not within 300 ms', () => {
    expect(patienceAfter(every(20))).toBe(10 + 300);
  });
});

describe('the results that are guessed from a report on ten packets', () => {
  const guess = ({ deliveries, stream }, news) =>
    deliveries.fromNews(
      { stream, reporter: { position: 10 }, from: 1, covered: 10, lost: 0, ce: 0, ...news },
      500,
    );

  it('blame the last packets if the report was prompt, but never the one that it names', () => {
    const feedback = guess(sender(), { lost: 2, ce: 1, isPrompt: true });
    expect([lostIn(feedback), markedIn(feedback), feedback.results.length]).toEqual([[8, 9], [10], 10]);
  });

  it('are spread evenly otherwise', () => {
    const feedback = guess(sender(), { lost: 2, ce: 2 });
    expect([lostIn(feedback), markedIn(feedback)]).toEqual([
      [4, 9],
      [5, 10],
    ]);
  });

  it.each([
    ['their share, where other feedback has told of half', 'xxxxx', 4, 2],
    ['no loss that was told before', '..xxx', 3, 1],
  ])('have %s', (_, told, lost, left) => {
    const ends = sender();
    ends.ccfb(200, 1, told);
    const feedback = guess(ends, { lost, ce: 4, isPrompt: true });
    expect([feedback.results.length, lostIn(feedback).length]).toEqual([5, left]);
  });

  it('leave out what per-packet feedback has passed over', () => {
    const ends = sender();
    ends.ccfb(200, 8, 'x');
    expect(having(guess(ends), () => true)).toEqual([9, 10]);
  });

  it('take in what an earlier report left without a result', () => {
    const ends = sender();
    ends.ccfb(200, 1, 'xx');
    expect(having(guess(ends, { from: 9, covered: 2 }), () => true)).toEqual(range(3, 10));
  });
});

describe('transport-cc', () => {
  function hear(...messages) {
    const { deliveries } = sender();
    const numbers = new TransportLog();
    for (const sequence of range(1, 20)) numbers.add(sequence, 7, sequence);
    return messages.map((message, feedbackCount) =>
      deliveries.fromTransportCc({ referenceTime: 0, feedbackCount, ...message }, numbers, 1000),
    );
  }

  it('has a reference time of 24 bits, in steps of 64 ms', () => {
    const [, second] = hear(
      { baseSequence: 1, deltasUs: [0], referenceTime: 2 ** 24 - 1 },
      { baseSequence: 2, deltasUs: [500], referenceTime: 199 },
    );
    expect(second.results[0].delayMs).toBe(1000 + 200 * 64 + 0.5 - 20);
  });

  it('has lost what lies between two messages in a row, and nothing before that', () => {
    const feedbacks = hear(
      { baseSequence: 1, deltasUs: [0, 0] },
      { baseSequence: 4, deltasUs: [0, 0, 0] },
      { baseSequence: 12, deltasUs: [0], feedbackCount: 5 },
      { baseSequence: 13, deltasUs: [0, 0, 0], feedbackCount: 6 },
    );
    expect(feedbacks.map(lostIn)).toEqual([[], [3], [], []]);
  });
});
