import { describe, expect, it } from 'vitest';
import { startVideoSource } from '../../src/testing/index.js';
import { collect, VIDEO } from '../support/call.js';
import { rtpPacket } from '../support/rtp.js';
import { alone, listener, pair, receiverReport, talk, VOICE } from './support.js';

/** A packet whose payload is told by its timestamp, unless `payload` is given. */
function packet(sequence, timestamp = 160 * sequence, payload = 0) {
  return rtpPacket({ sequence, timestamp, payloadType: 0 }).fill(payload, 12);
}

describe('the numbers of forwarded packets', () => {
  const NEW = 5_000_000;
  it.each([
    [
      'are kept, with their gaps and their order',
      [[10], [13], [11], [2500], [30_000]],
      [10, 13, 11, 2500, 30_000],
    ],
    [
      'are kept across the wrap',
      [
        [65_535, 0],
        [1, 320],
        [0, 160],
      ],
      [65_535, 1, 0],
    ],
    ['are kept for a packet sent again', [[10], [11], [10], [11], [12]], [10, 11, 10, 11, 12]],
    ['are kept for one that the first overtook', [[10], [9]], [10, 9]],
    ['are kept for one that is 300 late', [[10], [311], [11]], [10, 311, 11]],
    ['are kept for a nearby frame that is shown later', [[10], [12], [11, 9000]], [10, 12, 11]],
    ['go on where the source starts over nearby', [[10], [11], [10, NEW], [11, NEW + 1]], [10, 11, 12, 13]],
    ['go on where it starts over far back', [[30_000], [100], [102]], [30_000, 30_001, 30_003]],
    ['go on where it comes back into a gap with newer media', [[10], [311], [11, NEW]], [10, 311, 312]],
    ['go on where it comes back into a gap with far older media', [[10], [311, NEW], [11]], [10, 311, 312]],
    ['go on where only the payload differs', [[0], [1], [0, 0, 1], [1, 160, 1]], [0, 1, 2, 3]],
    [
      'know a packet from before the restart',
      [[10], [11], [5, 1], [11, 1], [10], [12, 2]],
      [10, 11, 5, 12, 10, 13],
    ],
  ])('%s', (_, packets, numbers) => {
    const { session, rtp } = alone();
    const stream = session.addStream(VOICE);
    for (const fields of packets) stream.forward(packet(...fields));
    expect(rtp.map(({ sequence }) => sequence)).toEqual(numbers);
  });

  it('are told by sequenceOffset, and a copy of what left is known too', () => {
    const { session, rtp } = alone();
    const stream = session.addStream(VOICE);
    for (const [sequence, timestamp] of [
      [100, 0],
      [100, 1],
      [101, 2],
      [50, 3],
      [101, 4],
      [3, 5],
    ])
      stream.forward(packet(sequence, timestamp));
    stream.forward(rtp[2].bytes);
    expect([stream.sequenceOffset, rtp.at(-1).bytes]).toEqual([155 - 3, rtp[2].bytes]);
  });

  it('make room for a packet from send', () => {
    const { session, rtp } = alone();
    const stream = session.addStream(VOICE);
    stream.forward(packet(10));
    stream.send(Buffer.of(1), { timestamp: 0 });
    stream.forward(packet(11));
    expect(rtp.map(({ sequence }) => sequence)).toEqual([10, 11, 12]);
  });

  it.each([
    [511, 1000 - 511],
    [512, 1001],
  ])('remember a packet %i back at a low rate', (back, number) => {
    const { session, clock, rtp } = alone({ breakers: false });
    const stream = session.addStream(VOICE);
    for (let i = 0; i <= 1000; i++) {
      stream.forward(packet(i));
      clock.advance(200);
    }
    stream.forward(packet(1000 - back));
    expect(rtp.at(-1).sequence).toBe(number);
  });

  it('remember a second at a high rate, and fill no gap that they have forgotten', () => {
    const { session, rtp } = alone();
    const stream = session.addStream(VOICE);
    for (let i = 0; i < 5000; i++) stream.forward(packet(i, i));
    stream.forward(packet(3, 3));
    stream.forward(packet(4, 3, 1));
    expect(rtp.slice(-2).map(({ sequence }) => sequence)).toEqual([3, 5000]);
  });
});

describe('an SSRC', () => {
  it('does not go back after a packet is sent again (RFC 3550 §5.1)', () => {
    const { session, rtp } = alone();
    const stream = session.addStream({ ...VOICE, firstSequence: 100 });
    for (let i = 0; i < 3; i++) stream.send(Buffer.of(i), { timestamp: i });
    stream.forward(rtp[0].bytes);
    stream.send(Buffer.of(3), { timestamp: 3 });
    expect(rtp.map(({ sequence }) => sequence)).toEqual([100, 101, 102, 100, 103]);
  });

  it.each([
    [undefined, undefined, 102],
    [7, undefined, 102],
    [undefined, 50, 102],
    [undefined, 200, 200],
  ])('%s goes on under a new stream with firstSequence %s, at %i', (ssrc, firstSequence, number) => {
    const { session, clock, rtp, sent } = alone();
    const first = session.addStream({ ...VOICE, ssrc, firstSequence: 100 });
    talk(clock, first, 40);
    first.close();
    talk(clock, session.addStream({ ...VOICE, ssrc, firstSequence }), 20);
    clock.advance(2000);
    expect(rtp[2]).toMatchObject({ ssrc: first.ssrc, sequence: number });
    expect(session.getStats().outbound).toMatchObject([
      { packetsSent: 3, bytesSent: 480, headerBytesSent: 36 },
    ]);
    expect(sent('sr').at(-1)).toMatchObject({ ssrc: first.ssrc, packetCount: 3, octetCount: 480 });
  });

  it("keeps the session's numbering however many other streams come and go", () => {
    const { session, clock, rtp } = alone();
    for (let ssrc = 0; ssrc <= 300; ssrc++) {
      const stream = session.addStream({ ...VOICE, ssrc: ssrc % 300 || undefined, firstSequence: 9 });
      talk(clock, stream, 20);
      stream.close();
    }
    expect(rtp.at(-1)).toMatchObject({ ssrc: session.ssrc, sequence: 10 });
  });

  it('stays a member while it is muted (RFC 8108 §6.2)', () => {
    const { clock, a, b } = pair();
    const changes = collect(clock, b, 'member');
    const streams = [a.addStream(VOICE), a.addStream(VOICE)];
    talk(clock, streams, 1000);
    talk(clock, streams[0], 60_000);
    expect(changes.map(({ change }) => change)).toEqual(['joined', 'joined']);
  });

  it('says no BYE if nobody has heard of it (RFC 3550 §6.3.7)', () => {
    const { session, clock, sent } = alone({ ssrc: 1 });
    talk(
      clock,
      [1, 2].map((ssrc) => session.addStream({ ...VOICE, ssrc })),
      20,
    );
    session.addStream({ ...VOICE, ssrc: 3 }).close();
    session.addStream({ ...VOICE, ssrc: 4 });
    session.close();
    expect(sent('bye').map(({ ssrcs }) => ssrcs)).toEqual([[1, 2]]);
  });
});

describe("a sender report's time (RFC 3550 §6.4.1)", () => {
  /** Gives how far the SR of each 100 ms is behind the line of the first frame. `frame` sends the one that is due. */
  function errorsMs(frame) {
    const { session, clock, sent } = alone({
      reportIntervalMs: 0,
      rtcpBitsPerSecond: { senders: 1e5, receivers: 1e5 },
    });
    const stream = session.addStream(VOICE);
    for (let n = 0; n < 200; n++) {
      frame(stream, n);
      clock.advance(20);
    }
    return sent('sr').map(({ at, rtpTimestamp }) => Math.round(at - rtpTimestamp / 8) || 0);
  }

  it('is not moved by packets sent again', () => {
    const frame = (stream, n) => [n, Math.max(0, n - 8)].map((each) => stream.forward(packet(each)));
    expect(new Set(errorsMs(frame))).toEqual(new Set([0]));
  });

  it('is not moved by five frames that were held up', () => {
    const due = (n) => (n % 20 < 10 ? [n] : n % 20 < 15 ? [] : [n - 5]);
    const frame = (stream, n) => due(n).map((each) => stream.forward(packet(each)));
    expect(new Set(errorsMs(frame))).toEqual(new Set([0]));
  });

  it.each([300, -300, 5000])('follows a source whose timestamps fall %i ms behind', (ms) => {
    const frame = (stream, n) => stream.forward(packet(n, 160 * n + (n < 100 ? 80_000 : 80_000 - 8 * ms)));
    expect([...new Set(errorsMs(frame))]).toEqual([-10_000, ms - 10_000]);
  });
});

describe.each([
  { name: 'RFC 8888', both: {} },
  { name: 'ECN feedback', both: { feedback: 'ecn' } },
  { name: 'bare ECN feedback', both: { feedback: 'ecn', reducedSize: true } },
  { name: 'plain reports', both: { profile: 'avp' } },
])('with $name, the controller', ({ both }) => {
  /** Forwards 3,000 packets, 200 a second, and what `instead` gives for each of them. */
  function relay(instead, dropEvery = Infinity) {
    const controller = listener();
    const { clock, forward, a } = pair({ both, delayMs: 100, a: { controller } });
    let [packets, dropped] = [0, 0];
    forward.conditions.middlebox = ({ bytes, ecn }) =>
      bytes[1] === 0 && ++packets % dropEvery === 0 && packets < 2300 && ++dropped ? undefined : ecn;
    const stream = a.addStream(VOICE);
    for (let n = 0; n < 3000; n++) {
      for (const each of instead(n)) stream.forward(packet(each, 40 * each));
      clock.advance(5);
    }
    clock.advance(7000);
    expect([stream.stoppedBy, a.ecn.state]).toEqual([null, 'active']);
    return { told: controller.count('lost'), dropped };
  }

  it.each([
    ['gaps', (n) => (n % 5 === 3 ? [] : [n])],
    ['packets that come late', (n) => (n % 10 === 3 ? [] : n % 10 === 9 ? [n, n - 6] : [n])],
    ['packets sent again', (n) => (n % 100 === 50 ? [n, n - 3] : [n])],
    ['a jump ahead', (n) => [n < 1000 ? n : n + 20_000]],
    ['a jump back', (n) => [n < 1000 ? n + 20_000 : n]],
  ])('hears of no loss for %s', (_, instead) => {
    expect(relay(instead).told).toBe(0);
  });

  it("hears of the path's losses among the gaps", () => {
    const { told, dropped } = relay((n) => (n % 5 === 3 ? [] : [n]), 50);
    expect([told, dropped]).toEqual([45, 45]);
  });
});

describe('a relay', () => {
  it("is not stopped for its source's losses", () => {
    const { clock, a } = pair({ delayMs: 100 });
    const stream = a.addStream(VIDEO);
    for (let n = 0; n < 6000; n++) {
      if (n % 5 !== 2) stream.forward(rtpPacket({ sequence: n, timestamp: 300 * n, bytes: 1200 }));
      clock.advance(10 / 3);
    }
    expect(a.getStats()).toMatchObject({ breakers: { congestion: 0 }, outbound: [{ stoppedBy: null }] });
  });

  it('still finds a path that drops marked packets after its source has started over', () => {
    const { clock, a, forward } = pair();
    const stream = a.addStream(VOICE);
    for (let n = 0; n < 1500; n++) {
      if (n === 1000) forward.conditions.middlebox = ({ ecn }) => (ecn ? undefined : ecn);
      stream.forward(packet(n < 500 ? 30_000 + n : n, 160 * n));
      clock.advance(20);
    }
    expect(a.ecn.reason).toBe('dropped');
  });
});

describe('under RTP/AVPCC', () => {
  const options = { payloadType: 40, clockRate: 90_000, maxBitsPerSecond: 1e6 };
  const call = () => pair({ both: { profile: 'avpcc', controller: 'tfrc' } });

  it('a stream under a new SSRC gets its feedback', () => {
    const { clock, a } = call();
    const first = a.addStream(options);
    const stop = startVideoSource(first, clock);
    clock.advance(5000);
    stop();
    first.close();
    const second = a.addStream({ ...options, ssrc: 1234 });
    startVideoSource(second, clock);
    clock.advance(10_000);
    expect(second.targetBitsPerSecond).toBe(1e6);
  });

  it("a forwarded stream's gaps do not lower the rate", () => {
    const { clock, a } = call();
    const stream = a.addStream(options);
    for (let n = 0; n < 3000; n++) {
      if (n % 3 > 0)
        stream.forward(rtpPacket({ sequence: n, timestamp: 450 * n, payloadType: 40, bytes: 900 }));
      clock.advance(5);
    }
    expect(stream.targetBitsPerSecond).toBe(1e6);
  });
});

it('keeps a limit that is set while the stream is stopped', () => {
  const { session, clock } = alone();
  const stream = session.addStream({ ...VOICE, maxBitsPerSecond: 2e6 });
  talk(clock, stream, 20_000);
  expect(stream.stoppedBy).toBe('rtcp-timeout');
  stream.setMaxBitsPerSecond(1e5);
  clock.advance(60_000);
  stream.restart();
  expect(stream.targetBitsPerSecond).toBe(1e5);
});

it('tells of a limit again after a time with none', () => {
  const stream = alone().session.addStream(VOICE);
  const told = [];
  stream.on('target-bitrate', (rate) => told.push(rate));
  for (const rate of [5e5, Infinity, 5e5]) stream.setMaxBitsPerSecond(rate);
  expect(told).toEqual([5e5, 5e5]);
});

it('sends nothing in the clear when an SRTP hook gives nothing', () => {
  const none = () => {};
  const { session, rtp, rtcp } = alone({
    srtp: { protectRtp: none, protectRtcp: none, unprotectRtp: none, unprotectRtcp: none },
  });
  expect(() => session.addStream(VOICE).send(Buffer.alloc(9), { timestamp: 0 })).toThrow('protectRtp');
  expect(() => session.requestKeyframe(1)).toThrow('protectRtcp');
  expect([rtp, rtcp]).toEqual([[], []]);
});

it('takes the clock rate of an update for a stream that is already arriving', () => {
  const { session, clock } = alone();
  for (let i = 0; i < 300; i++, clock.advance(20)) {
    if (i === 10) session.update({ clockRates: { 96: 48_000 } });
    session.receive(rtpPacket({ sequence: i, timestamp: 960 * i }));
  }
  expect(session.getStats().inbound[0].jitter).toBeCloseTo(0, 6);
});

it('stops on a dead path in time, though the age of a packet is all that tells of the round trip', () => {
  const { session, clock, hear } = alone({ ssrc: 7 });
  const stream = session.addStream({ ...VOICE, firstSequence: 0 });
  talk(clock, stream, 7000);
  for (let i = 0; i < 17; i++) {
    hear(receiverReport(9, [{ ssrc: 7, highestSequence: 3 }]));
    talk(clock, stream, 1000);
  }
  expect(stream.stoppedBy).toBe('media-timeout');
});

it.each([
  ['lower', 5, [1003, 1004, 1005, 1006]],
  ['higher', 5000, [5000, 5001, 5002, 5003]],
])('leaves no second gap for a packet that is overtaken by a restart at a %s number', (_, first, numbers) => {
  const { session, rtp } = alone();
  const stream = session.addStream(VOICE);
  for (const sequence of [1000, 1001, 1002, first, first + 1, 1003, first + 2])
    stream.forward(rtpPacket({ sequence, timestamp: 160 * sequence }));
  expect(rtp.slice(3).map(({ sequence }) => sequence)).toEqual(numbers);
});
