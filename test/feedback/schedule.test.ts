import { describe, expect, it } from 'vitest';
import { Ecn, FeedbackRecorder } from '../../src/index.js';
import { alone } from '../calls/support.js';
import { range } from '../path/support.js';
import { numberedPacket, rtpPacket } from '../support/rtp.js';

describe('after a report of 60 bytes at 1,000 ms', () => {
  function reported(bitsPerSecond) {
    const recorder = new FeedbackRecorder({ ssrc: 1, bitsPerSecond, overheadBytes: 36 });
    recorder.receivedRtp(rtpPacket(), 0, 1000);
    recorder.poll(1000);
    return recorder;
  }
  function dueAt(recorder, count, { marker, packetBytes: bytes = 2000 } = {}) {
    for (const sequence of range(1, count))
      recorder.receivedRtp(rtpPacket({ sequence, marker, bytes }), 0, 1010);
    return recorder.nextDeadline;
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

  it('a bandwidth pays for it whatever the media', () => {
    expect(dueAt(reported(4800), 10)).toBe(1100);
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
  it.each(['ccfb', 'transport-cc'])(
    'of %s, with all that its datagrams have, takes 60% of our half of an agreed bandwidth',
    (feedback) => {
      const { clock, session, rtcp } = alone({
        feedback,
        rtcpBitsPerSecond: { senders: 5000, receivers: 15_000 },
      });
      for (let sequence = 0; sequence < 3000; sequence++, clock.advance(20))
        session.receive(numberedPacket(sequence, { sequence }), { ecn: 0 });
      const own = rtcp.filter(({ packets }) => ['ccfb', 'opaque'].includes(packets.at(-1).type));
      const bitsPerSecond = own.reduce((sum, { bytes }) => sum + 8 * (bytes.length + 28), 0) / 60;
      expect(bitsPerSecond / 6000).toBeCloseTo(1, 1);
    },
  );

  it('of RFC 6679 tells of each first mark once, four streams at a time', () => {
    const { clock, session, rtcp } = alone({ feedback: 'ecn' });
    for (const sequence of [1, 2])
      for (const ssrc of range(1, 6))
        session.receive(rtpPacket({ ssrc, sequence }), { ecn: sequence === 1 ? Ecn.NotEct : Ecn.Ect1 });
    clock.advance(10_000);
    const turns = rtcp.map(({ packets }) =>
      packets.flatMap((it) => (it.type === 'ecn-feedback' ? it.mediaSsrc : [])),
    );
    expect(turns.filter(({ length }) => length > 0)).toEqual([
      [1, 2, 3, 4],
      [5, 6],
    ]);
  });
});
