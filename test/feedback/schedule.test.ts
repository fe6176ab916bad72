import { describe, expect, it } from 'vitest';
import { feedbackBytes } from '../../src/feedback/recorder.js';
import { FeedbackSchedule } from '../../src/feedback/schedule.js';
import { Ecn, FeedbackRecorder, writeRtcp } from '../../src/index.js';
import { CcfbFeedback } from '../../src/session/feedback/ccfb.js';
import { CounterFeedback } from '../../src/session/feedback/ecn.js';
import { feedbackBitsPerSecond } from '../../src/session/feedback/kind.js';
import { Source } from '../../src/session/receiving/source.js';
import { headerOf, range } from '../ledger/support.js';
import { rtpPacket } from '../support/rtp.js';

describe('after a report of 60 bytes at 1,000 ms', () => {
  function reported(bitsPerSecond) {
    const schedule = new FeedbackSchedule(bitsPerSecond);
    schedule.reported(60, 1000);
    return schedule;
  }
  function dueAt(schedule, count, fields) {
    for (let i = 0; i < count; i++) schedule.arrived(headerOf({ at: 1010, packetBytes: 2000, ...fields }));
    return schedule.dueAt;
  }

  it.each([
    ['40 ms after a packet', 7, {}, 1050],
    ['at the eighth packet', 8, {}, 1010],
    ["at a frame's end", 1, { marker: true }, 1010],
    ['once it is 3% of the media', 10, { packetBytes: 172 }, 1010],
    ['after 250 ms of media too thin for that', 10, { packetBytes: 171 }, 1250],
  ])('the next is due %s', (_, count, fields, at) => {
    expect(dueAt(reported(), count, fields)).toBe(at);
  });

  it('a bandwidth pays for it whatever the media, and whatever the load', () => {
    const schedule = reported(4800);
    schedule.economize();
    expect([dueAt(schedule, 10), schedule.maxBytes, schedule.quietBytes]).toEqual([1100, 600, Infinity]);
  });

  it('an overloaded end lets thin media wait a second', () => {
    const schedule = reported();
    schedule.economize();
    expect(dueAt(schedule, 1, { packetBytes: 172 })).toBe(2000);
  });

  it('media can arrive unnoticed once a report is wanted, until that is paid for', () => {
    const schedule = reported();
    expect(schedule.quietBytes).toBe(0);
    dueAt(schedule, 1, { packetBytes: 172, at: 1210 });
    expect(schedule.quietBytes).toBe(1800);
  });
});

describe('RFC 8888 feedback', () => {
  function recorderWith(sequences, options, ssrcs = [7]) {
    const recorder = new FeedbackRecorder({ ssrc: 1, ...options });
    const take = (sequence, at = 0, ecn = Ecn.Ect0, ssrc = 7) =>
      recorder.receivedRtp(rtpPacket({ sequence, ssrc }), ecn, at);
    for (const ssrc of ssrcs) for (const sequence of sequences) take(sequence, 0, Ecn.Ect0, ssrc);
    return { recorder, take };
  }
  const countsIn = (packets) => packets.map(({ streams }) => streams.map(({ packets }) => packets.length));

  it.each([1, 2, 3])('on %i packets has the size that is charged for it', (count) => {
    const [packet] = recorderWith(range(1, count)).recorder.flush(0);
    expect(feedbackBytes(packet)).toBe(writeRtcp([packet]).length);
  });

  it('fills each packet to its limit, and begins no block without room for an entry', () => {
    expect(countsIn(recorderWith(range(1, 16), { maxBytes: 40 }, [7, 8]).recorder.flush(0))).toEqual([
      [10],
      [6],
      [10],
      [6],
    ]);
    expect(countsIn(recorderWith([1, 2], { maxBytes: 32 }, [7, 8]).recorder.flush(0))).toEqual([[2], [2]]);
    expect(countsIn(recorderWith([1, 2, 3], { maxBytes: 24 }).recorder.flush(0))).toEqual([[2], [1]]);
    expect(() => recorderWith([], { maxBytes: 23 })).toThrow('maxBytes');
  });

  it.each([
    [1920, [7], [[100]]],
    [1920, [7, 8], [[50, 50]]],
    [8, [7], [[16]]],
  ])(
    'at %i bit/s for the streams %j keeps the newest packets that a second pays for',
    (bitsPerSecond, ssrcs, counts) => {
      const packets = recorderWith(range(1, 200), { bitsPerSecond }, ssrcs).recorder.poll(0);
      expect([countsIn(packets), packets[0].streams[0].beginSequence]).toEqual([counts, 201 - counts[0][0]]);
    },
  );

  it('is paid for with its headers', () => {
    const { recorder, take } = recorderWith([1, 2], { bitsPerSecond: 800 });
    recorder.poll(0);
    take(3);
    expect(recorder.nextDeadline).toBe(10 * (28 + 24));
  });

  it("has the epoch's time in its timestamp", () => {
    const stampAt = (epochMs, now) => recorderWith([1], { epochMs }).recorder.flush(now)[0].reportTimestamp;
    expect(stampAt(5000, 1000)).toBe(stampAt(6000, 0));
  });

  it.each([
    [-1, 0x1fff],
    [1000, 1024],
    [7997, 0x1ffd],
    [7998, 0x1ffe],
  ])('gives a packet %i ms old the offset %i (§3.1)', (ageMs, arrivalOffset) => {
    const { recorder, take } = recorderWith([]);
    take(1, 10);
    expect(recorder.flush(10 + ageMs)[0].streams[0].packets).toMatchObject([{ arrivalOffset }]);
  });

  it.each([
    [Ecn.Ect0, Ecn.Ect1, undefined],
    [Ecn.Ce, Ecn.Ce, undefined],
    [Ecn.Ect0, Ecn.Ce, Ecn.Ce],
  ])(
    'tells again of a packet with the mark %i whose copy has %i only if that is a new CE',
    (first, copy, told) => {
      const { recorder, take } = recorderWith([]);
      take(1, 0, first);
      recorder.flush(0);
      take(1, 1, copy);
      expect(recorder.nextDeadline < Infinity).toBe(told !== undefined);
      expect(recorder.flush(2)[0]?.streams[0].packets[0].ecn).toBe(told);
    },
  );

  it('is not called for by a stray', () => {
    const { recorder, take } = recorderWith([1]);
    recorder.flush(0);
    take(30_000);
    expect(recorder.nextDeadline).toBe(Infinity);
  });

  it('reaches back further once a packet has come too late for it', () => {
    const { recorder, take } = recorderWith([]);
    const toldAfter = (hole) => {
      for (const sequence of range(hole - 300, hole + 90))
        if (sequence !== hole && take(sequence)) recorder.flush(0);
      take(hole);
      return recorder.nextDeadline < Infinity;
    };
    expect([toldAfter(1000), toldAfter(1391)]).toEqual([false, true]);
  });

  it('covers a quarter of the numbers at most (§3.1)', () => {
    const { recorder } = recorderWith(range(0, 19).map((i) => 1000 * i));
    expect(
      countsIn(recorder.flush(0))
        .flat()
        .reduce((sum, count) => sum + count),
    ).toBe(16_384);
  });

  it('takes 256 streams, and another once one has been silent for ten seconds', () => {
    const { recorder, take } = recorderWith([]);
    expect(range(1, 257).filter((ssrc) => take(1, 5000, 0, ssrc))).toHaveLength(256);
    expect([15_000, 15_001].map((at) => take(1, at, 0, 999))).toEqual([false, true]);
    expect(recorder.receivedRtp(Buffer.alloc(12), 0, 0)).toBe(false);
  });
});

describe("a session's feedback", () => {
  const settings = { ssrc: 1, epochMs: 0, clockRates: {}, ecn: { receive: true } };
  function arrive(kind, source, sequence, ecn = Ecn.Ect0) {
    const header = headerOf({ ssrc: source.ssrc, sequence });
    kind.record(source, header, ecn, source.record(header, ecn));
  }

  it('has 60% of our half of an agreed bandwidth', () => {
    expect(feedbackBitsPerSecond({ rtcpBitsPerSecond: { senders: 1000, receivers: 3000 } })).toBe(1200);
  });

  it.each([
    [100, 1280],
    [0, 520],
  ])('of RFC 8888 pays for a datagram of %i bytes, and never for less than itself', (bytes, readyAt) => {
    const rtcpBitsPerSecond = { senders: 667, receivers: 2000 };
    const kind = new CcfbFeedback({ settings: { ...settings, rtcpBitsPerSecond }, send: () => bytes });
    const source = new Source(7, settings, 0);
    arrive(kind, source, 1);
    kind.sendDue(0, false);
    arrive(kind, source, 2);
    expect(kind.nextDeadline).toBe(readyAt);
  });

  it('of RFC 6679 tells of each first mark once, four streams at a time', () => {
    const kind = new CounterFeedback({ settings, requestTurn() {} });
    for (const ssrc of range(1, 6)) arrive(kind, new Source(ssrc, settings, 0), 1, Ecn.Ect1);
    const turns = range(1, 3).map(() => kind.takeOwed(0).map(({ mediaSsrc }) => mediaSsrc));
    expect(turns).toEqual([[1, 2, 3, 4], [5, 6], []]);
  });
});
