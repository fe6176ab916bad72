import { describe, expect, it } from 'vitest';
import { DropTest } from '../../src/ecn/drop-test.js';
import { emptyObservation } from '../../src/ecn/observation.js';
import { ReceiverView } from '../../src/ecn/receiver-view.js';
import { Ecn } from '../../src/marks.js';
import { alone, VOICE } from '../calls/support.js';
import { reportOf } from '../path/support.js';

describe('silence while we send', () => {
  /** Sends every 10 ms in these spans, and gives the time of the first packet that is unmarked to find out why. */
  function firstUnmarkedAt(reportIntervalMs, resumesAt) {
    const { clock, session, rtp, hear } = alone({
      ssrc: 7,
      reportIntervalMs,
      feedback: 'none',
      ecn: { method: 'leap' },
    });
    const stream = session.addStream({ ...VOICE, firstSequence: 1 });
    const send = () => stream.send(Buffer.alloc(10), { timestamp: 0 }) && rtp.at(-1).ecn;
    if (resumesAt) {
      send();
      clock.advance(1000);
      hear(reportOf(1, {}, { ect0: 1 }));
      clock.advance(resumesAt - 1000);
    }
    while (send()) clock.advance(10);
    return clock.now();
  }

  it.each([
    ['four seconds before the first report', 1000, 0, 4110],
    ['one and a half agreed intervals and a second, if that is longer', 4000, 0, 7110],
    ['seven seconds from the last report', 1000, 5000, 8110],
    ['seven seconds afresh, after a pause of over five', 1000, 5010, 12_120],
  ])('counts 100 ms after %s', (_, intervalMs, resumesAt, at) => {
    expect(firstUnmarkedAt(intervalMs, resumesAt)).toBe(at);
  });
});

describe('reports with no word on ECN', () => {
  it.each([
    ['at once from a peer that should send counters', false, false, [0], 0],
    ['after half a second from one that should send RFC 8888', false, true, [0, 499, 500], 2],
    ['from the third early one', true, false, [0, 5000, 5001], 2],
    ['after two seconds of early ones', true, false, [0, 1, 2, 1999, 2000], 4],
  ])('count %s', (_, mayBeEarly, expectsCcfb, times, index) => {
    const receiver = new ReceiverView(0);
    expect(times.findIndex((now) => receiver.omittedEcn(mayBeEarly, expectsCcfb, 1000 + now))).toBe(index);
  });
});

describe('the comparison of marked and unmarked packets', () => {
  function outcome(each, markedArrived, plainArrived) {
    const observation = emptyObservation();
    for (const mark of [Ecn.Ect0, Ecn.NotEct]) observation.sent[mark] = observation.sentInPhase[mark] = each;
    observation.arrived[Ecn.Ect0] = markedArrived;
    observation.arrived[Ecn.NotEct] = plainArrived;
    return observation;
  }

  // With all n marked packets lost and no other, G is 4n·ln 2, which passes 32 at n = 12.
  it.each([
    [undefined, 11, 0, 11],
    ['dropped', 12, 0, 12],
    ['cleared', 12, 0, 24],
    [undefined, 49, 49, 49],
    ['fair', 50, 50, 50],
    ['fair', 50, 50, 0],
    [undefined, 50, 38, 45],
  ])('gives %s when of %i each, %i marked and %i unmarked arrive', (verdict, ...counts) => {
    expect(new DropTest().add(outcome(...counts))).toBe(verdict);
  });

  it("learns the path's ordinary loss from the unmarked ones", () => {
    const test = new DropTest();
    test.add(outcome(50, 41, 40));
    expect(test.plainLoss).toBeCloseTo(0.2);
  });

  it('gives up a small doubt after 2,000 packets', () => {
    const test = new DropTest();
    const verdicts = [0, 1].map(() => test.add(outcome(500, 430, 450)));
    expect(verdicts).toEqual([undefined, 'fair']);
  });
});
