import { describe, expect, it } from 'vitest';
import { SendHistory } from '../../src/index.js';
import { writeTransportCc } from '../../src/wire/rtcp/feedback/transport-cc.js';
import { nack } from '../browsers/support.js';
import { alone, listener, talk, VOICE } from '../calls/support.js';
import { range } from '../path/support.js';
import { numberedPacket } from '../support/rtp.js';

/** In `arrivals`, x is a packet that came and a dot one that did not. */
function message(beginSequence, arrivals, { reportTimestamp = 0, arrivalOffset = 0 } = {}) {
  const packets = [...arrivals].map((each) => ({ received: each === 'x', ecn: 2, arrivalOffset }));
  return { type: 'ccfb', ssrc: 1, reportTimestamp, streams: [{ ssrc: 7, beginSequence, packets }] };
}

/** It has sent packets of 100 bytes from number 1 on, each at ten times its number. */
function sender(count = 20) {
  const history = new SendHistory({ transportCcId: 3 });
  const send = (sequence, at = 10 * sequence) =>
    history.sentRtp(numberedPacket(sequence, { sequence, bytes: 100 }), at);
  for (const sequence of range(1, count)) send(sequence);
  return { history, send, ccfb: (now, ...fields) => history.receivedFeedback(message(...fields), now) };
}

const lostIn = (feedback) =>
  (feedback?.results ?? []).filter(({ status }) => status === 'lost').map(({ sequence }) => sequence);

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

  it('is no loss if it turns up in time, and nothing new when it is told of again', () => {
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
    const controller = listener();
    const { clock, session, hear } = alone({ ssrc: 7, repair: true, controller });
    talk(clock, session.addStream({ ...VOICE, firstSequence: 1 }), 400);
    for (const packet of [message(1, '.xxx'), nack(7, 1, 5), message(1, 'xxxxx')]) hear([packet]);
    expect(lostIn(controller)).toEqual([1, 5]);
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
    const { ccfb, send, history } = sender(0);
    times.forEach((now, i) => {
      send(2 * i + 1, Math.min(now - 10, (times[i - 1] ?? 0) + sentAgainMs));
      send(2 * i + 2, now - 10);
      ccfb(now, 2 * i + 2, 'x');
    });
    for (const [i, at] of [90_000, 90_100].entries()) send(500 + i, at);
    return range(0, 2000).find((ms) => history.isFeedbackOverdue(90_000.5 + ms)) ?? Infinity;
  }
  const every = (ms) => range(1, 80).map((i) => ms * i);

  it('never before the first', () => {
    expect(patienceAfter([])).toBe(Infinity);
  });

  it('after a round trip and three of its intervals (RFC 8888 §5)', () => {
    expect(patienceAfter(every(400))).toBe(10 + 3 * 400);
  });

  it('which are taken for a quarter of a second at first, and follow by eighths', () => {
    expect(patienceAfter([100])).toBe(Math.round(10 + (3 * 250 * 7) / 8));
  });

  it('which do not count a pause of ours', () => {
    expect(patienceAfter(every(1000), 800)).toBe(10 + 3 * 200);
  });

  it('but not within 300 ms', () => {
    expect(patienceAfter(every(20))).toBe(10 + 300);
  });
});

describe('transport-cc', () => {
  function hear(...messages) {
    const { history } = sender();
    const ids = { senderSsrc: 1, mediaSsrc: 7, referenceTime: 0 };
    return messages.map((fields, feedbackCount) =>
      history.receivedFeedback(writeTransportCc({ ...ids, feedbackCount, ...fields }), 1000),
    );
  }

  it('has a reference time of 24 bits, in steps of 64 ms', () => {
    const [, second] = hear(
      { baseSequence: 1, deltasUs: [0], referenceTime: 2 ** 24 - 1 },
      { baseSequence: 2, deltasUs: [500], referenceTime: 199 },
    );
    expect(second.results[0].delayMs).toBe(1000 + 200 * 64 + 0.5 - 20);
  });

  it('learns of the losses in a message that another has overtaken', () => {
    const feedbacks = hear(
      { baseSequence: 5, deltasUs: [0, 0, 0], feedbackCount: 1 },
      { baseSequence: 1, deltasUs: [0, null, null, 0], feedbackCount: 0 },
    );
    expect(feedbacks.map(lostIn)).toEqual([[], [2, 3]]);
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
