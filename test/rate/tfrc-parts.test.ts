import { describe, expect, it, vi } from 'vitest';
import { AvpccSender } from '../../src/feedback/avpcc-sender.js';
import { AllowedRate } from '../../src/rate/tfrc/allowed-rate.js';
import { LossEvents } from '../../src/rate/tfrc/loss-events.js';
import { LossHistory } from '../../src/rate/tfrc/loss-history.js';
import { pathWith } from '../path/support.js';
import { rtpPacket } from '../support/rtp.js';
import { tcpRate } from './equation.js';

describe('the loss event rate (RFC 5348 §5)', () => {
  /** One packet a millisecond, and a round trip of 5 ms. */
  function historyOf(losses, highest, { isSmallPacket = false, first = 100 } = {}) {
    const history = new LossHistory(isSmallPacket);
    for (const index of losses) history.lost(index, index, 5, () => first);
    history.arrived(highest, highest);
    return history;
  }
  const meanInterval = (history) => 1 / history.lossEventRate(5);

  it('is zero before the first loss', () => {
    expect(historyOf([], 500).lossEventRate(5)).toBe(0);
  });

  it('weighs the last eight intervals 1, 1, 1, 1, 0.8, 0.6, 0.4, 0.2', () => {
    // Oldest first: 90, which has dropped out, then 80, 70, ... 10.
    const history = historyOf([0, 90, 170, 240, 300, 350, 390, 420, 440, 450], 451);
    expect(meanInterval(history)).toBeCloseTo(
      (10 + 20 + 30 + 40 + 0.8 * 50 + 0.6 * 60 + 0.4 * 70 + 0.2 * 80) / 6,
      9,
    );
  });

  it('takes the losses of one round trip as one event', () => {
    expect(meanInterval(historyOf([0, 2, 5, 100], 101))).toBe(100);
    expect(meanInterval(historyOf([0, 6], 7))).toBe(53);
  });

  it('counts the open interval only where it raises the mean', () => {
    expect(meanInterval(historyOf([0, 100], 149))).toBe(100);
    expect(meanInterval(historyOf([0, 100], 249))).toBe((150 + 100) / 2);
  });

  it('discounts history after a long calm, to a quarter at most (§5.5)', () => {
    expect(meanInterval(historyOf([0, 100], 499))).toBeCloseTo((400 + 0.5 * 100) / 1.5, 9);
    expect(meanInterval(historyOf([0, 100], 2099))).toBeCloseTo((2000 + 0.25 * 100) / 1.25, 9);
  });

  it('takes an event back when its packet turns up (§5.1)', () => {
    const history = historyOf([0, 40, 100], 101);
    history.recovered(40);
    expect(meanInterval(history)).toBe(100);
    const only = historyOf([7], 20);
    only.recovered(7);
    expect(only.lossEventRate(5)).toBe(0);
  });

  it('takes back no other event for a packet that was given as lost behind a later mark', () => {
    const history = historyOf([0, 40, 100, 98], 101);
    history.recovered(98);
    expect(meanInterval(history)).toBeCloseTo((60 + 40 + 100) / 3, 9);
    const first = historyOf([7, 5], 20);
    first.recovered(5);
    expect(meanInterval(first)).toBe(100);
  });

  it('counts a short interval of N packets and K losses as N/K for small packets (RFC 4828 §3)', () => {
    expect(meanInterval(historyOf([0, 1, 2, 3, 8], 9, { isSmallPacket: true }))).toBe((8 / 4 + 100) / 2);
  });
});

describe('the allowed rate (RFC 5348 §4)', () => {
  const s = 1000;
  function started() {
    const rate = new AllowedRate();
    rate.packetBytes = s;
    const report = (now, bytesPerSecond, lossEventRate = 0, more = {}) => {
      rate.onReport({ rttMs: 100, bytesPerSecond, lossEventRate, wasDataLimited: false, ...more }, now);
      return rate.bytesPerSecond;
    };
    return { rate, report };
  }

  it('starts at a packet a second, with a timer of two seconds, and halves down to one in 64 s', () => {
    const { rate } = started();
    expect([rate.bytesPerSecond, rate.timeoutMs]).toEqual([s, 2000]);
    rate.onTimeout(false, 2000);
    expect([rate.bytesPerSecond, rate.timeoutMs]).toEqual([s / 2, 4000]);
    for (let i = 0; i < 20; i++) rate.onTimeout(false, 3000);
    expect(rate.bytesPerSecond).toBe(s / 64);
  });

  it('goes to W_init/R at the first report, then doubles once a round trip, within twice the receive rate', () => {
    const { report } = started();
    const rates = [report(0, 0), report(50, 1e6), report(100, 1e6), report(400, 50_000)];
    expect(rates).toEqual([40_000, 40_000, 80_000, 100_000]);
  });

  it('follows the equation once there is loss, and halves when feedback stops', () => {
    const { rate, report } = started();
    report(0, 0);
    const X = tcpRate(s, 100, 0.01);
    expect(report(300, X, 0.01)).toBeCloseTo(X, 6);
    expect(rate.timeoutMs).toBe(400);
    for (const share of [1 / 2, 1 / 4]) {
      rate.onTimeout(false, 700);
      expect(rate.bytesPerSecond).toBeCloseTo(share * X, 6);
    }
  });

  it('keeps its rate while data-limited, and on a new loss then falls to half the old receive rate (§4.3)', () => {
    const { report } = started();
    report(0, 0);
    report(300, 50_000, 1e-4);
    expect(report(600, 1000, 1e-4, { wasDataLimited: true })).toBe(100_000);
    expect(report(700, 1000, 2e-4, { wasDataLimited: true })).toBe(25_000);
  });

  it('takes 0.85 of the receive rate on such a loss, where that is more (§4.3)', () => {
    const { report } = started();
    report(0, 0);
    report(300, 50_000, 1e-4);
    expect(report(400, 40_000, 2e-4, { wasDataLimited: true })).toBe(34_000);
  });

  it('does not cut an idle sender below the initial rate (§4.4)', () => {
    const { rate, report } = started();
    report(0, 0);
    rate.onTimeout(true, 400);
    expect(rate.bytesPerSecond).toBe(40_000);
  });

  it('yields as the round trip rises above its mean (§4.5), and survives one of zero', () => {
    const { report } = started();
    report(0, 0);
    expect(report(10, 1e6, 0, { rttMs: 400 })).toBeCloseTo((40_000 * (0.9 * 10 + 0.1 * 20)) / 20, 6);
    expect(started().report(0, 0, 0, { rttMs: 0 })).toBeLessThan(Infinity);
  });
});

describe('the RTP/AVPCC receiver (RFC 5348 §6)', () => {
  function setUp() {
    const receiver = new LossEvents(false);
    const record = (sequence, at, ecn = 2) =>
      receiver.record({ sendTimeUs: 1000 * sequence, rttUs: 100_000 }, { extended: sequence }, 1000, ecn, at);
    const fields = (now) =>
      receiver
        .takeReport(now)
        .match(/.{8}/g)
        .map((word) => Number.parseInt(word, 16));
    record(0, 0);
    return { receiver, record, fields };
  }

  it('answers the first packet at once with no rate and no loss, then once a round trip', () => {
    const { receiver, record, fields } = setUp();
    expect([receiver.wantedAt, fields(2)]).toEqual([0, [0, 2000, 0, 0]]);
    for (let i = 1; i <= 10; i++) record(i, 10 * i);
    expect([receiver.wantedAt, fields(102)]).toEqual([102, [10_000, 2000, 100_000, 0]]);
  });

  it('reports a loss after three later packets, and a CE mark at once', () => {
    const lossy = setUp();
    lossy.fields(0);
    const deadlines = [2, 3, 4].map(
      (sequence) => lossy.record(sequence, sequence) ?? lossy.receiver.wantedAt,
    );
    expect(deadlines).toEqual([100, 100, 4]);
    const marked = setUp();
    marked.fields(0);
    marked.record(1, 1, 3);
    expect(marked.receiver.wantedAt).toBe(1);
  });

  it('seeds the first loss interval from the receive rate, within 5% (§6.3.1)', () => {
    const { record, fields } = setUp();
    fields(0);
    for (let i = 1; i <= 10; i++) record(i, 10 * i);
    fields(100);
    record(11, 110, 3);
    expect(tcpRate(1000, 100, fields(110)[3] / 2 ** 32) / 100_000).toBeCloseTo(1, 1);
  });
});

it('the RTP/AVPCC sender takes a report once, on a path shorter than a millisecond too', () => {
  const tfrc = { rttMs: 0, onReport: vi.fn() };
  const sender = new AvpccSender(tfrc);
  const sendTime = sender.stamp(rtpPacket(), 100).toString('hex', 12, 16);
  for (const now of [100.2, 100.4]) {
    sender.read([{ reports: [{ ssrc: 7 }], extension: sendTime.padEnd(32, '0') }], pathWith([1]).path, now);
    sender.stamp(rtpPacket(), now + 0.1);
  }
  expect(tfrc.onReport).toHaveBeenCalledOnce();
});
