import { describe, expect, it } from 'vitest';
import { RtpPacket } from 'werift-rtp';
import { decodeFeedback, SendHistory, TransportCcRecorder, writeRtcp } from '../../src/index.js';
import { startVideoSource } from '../../src/testing/index.js';
import { writeTransportCc } from '../../src/wire/rtcp/feedback/transport-cc.js';
import { alone, listener, pair, talk, VOICE } from '../calls/support.js';
import { VIDEO } from '../support/call.js';
import { rtpPacket } from '../support/rtp.js';
import { hex, remb } from './support.js';

/** With the number in extension 5. */
function numbered(number, fields = { sequence: number }) {
  const packet = rtpPacket(fields);
  packet[0] |= 0x10;
  packet.set(hex('bede0001 51'), 12);
  packet.writeUInt16BE(number & 0xffff, 17);
  return packet;
}

const message = (fields) =>
  writeTransportCc({ senderSsrc: 9, mediaSsrc: 7, referenceTime: 0, feedbackCount: 0, ...fields });

describe('the recorder', () => {
  function reportsOn(...rounds) {
    const recorder = new TransportCcRecorder({ ssrc: 1, extensionId: 5 });
    return rounds.flatMap((arrivals) => {
      for (const [number, at, fields] of arrivals) recorder.receivedRtp(numbered(number, fields), at);
      return recorder.poll(recorder.nextDeadline).map(decodeFeedback);
    });
  }

  it('pays for each report, with UDP and IP, before the next', () => {
    const recorder = new TransportCcRecorder({ ssrc: 1, extensionId: 5, bitsPerSecond: 800 });
    recorder.receivedRtp(numbered(1), 0);
    const { length } = writeRtcp(recorder.poll(0));
    recorder.receivedRtp(numbered(2), 1);
    expect(recorder.nextDeadline).toBe(10 * (length + 28));
  });

  it('tells arrivals after a multiple of 64 ms, losses between messages, and a late packet again', () => {
    expect(
      reportsOn(
        [
          [0xffff, 130],
          [0, 130.25],
        ],
        [[3, 400]],
        [[2, 700]],
      ),
    ).toMatchObject([
      {
        senderSsrc: 1,
        mediaSsrc: 7,
        baseSequence: 0xffff,
        referenceTime: 2,
        feedbackCount: 0,
        deltasUs: [2000, 250],
      },
      { baseSequence: 1, referenceTime: 6, feedbackCount: 1, deltasUs: [null, null, 16_000] },
      { baseSequence: 2, referenceTime: 10, feedbackCount: 2, deltasUs: [60_000, -300_000] },
    ]);
  });

  it('begins a new message where a delta would not fit, and where a datagram would not', () => {
    expect(
      reportsOn([
        [1, 0],
        [2, 8192],
      ]).map(({ count }) => count),
    ).toEqual([1, 1]);
    const many = reportsOn(Array.from({ length: 400 }, (_, i) => [15 * i, 100 * i]));
    expect(many.flatMap(({ deltasUs }) => deltasUs)).toHaveLength(15 * 399 + 1);
    expect(Math.max(...many.map((each) => writeTransportCc(each).data.length / 2))).toBeLessThanOrEqual(1100);
  });

  it('passes over a copy, and follows a sender that starts over', () => {
    expect(
      reportsOn(
        [
          [500, 0],
          [501, 1],
          [500, 2],
        ],
        [
          [500, 1000],
          [501, 1001],
        ],
      ),
    ).toMatchObject([
      { baseSequence: 500, deltasUs: [0, 1000] },
      { baseSequence: 500, referenceTime: 15, deltasUs: [40_000, 1000] },
    ]);
  });

  it('names a stream that has media, and takes no packet without a number', () => {
    expect(
      reportsOn([
        [1, 0],
        [2, 1, { ssrc: 0, bytes: 20 }],
      ])[0].mediaSsrc,
    ).toBe(7);
    expect(new TransportCcRecorder({ ssrc: 1, extensionId: 4 }).receivedRtp(numbered(1), 0)).toBe(false);
  });
});

describe('the history', () => {
  /** Packets 10 ms apart, in turn on two streams. */
  function sending(count) {
    const history = new SendHistory({ transportCcId: 5 });
    for (let i = 0; i < count; i++)
      history.sentRtp(numbered(0xfffe + i, { ssrc: i % 2, sequence: i >> 1 }), 10 * i);
    return (fields, now) => history.receivedFeedback(message(fields), now);
  }
  const statuses = (feedback) => feedback?.results.map(({ index, status }) => `${index} ${status}`);

  it('gives each stream its results, with delays across the wrap of the reference time', () => {
    const hear = sending(8);
    const first = hear({ baseSequence: 0xfffe, referenceTime: 0xffffff, deltasUs: [60_000] }, 100);
    const second = hear(
      { baseSequence: 0xffff, feedbackCount: 1, deltasUs: [null, 21_000, 10_000, 10_000] },
      140,
    );
    expect(second.results).toMatchObject([
      { ssrc: 1, sequence: 0, status: 'lost' },
      { ssrc: 0, sequence: 1, status: 'received', delayMs: first.results[0].delayMs + 5 },
      { ssrc: 1, sequence: 1, status: 'received' },
      { ssrc: 0, sequence: 2, status: 'received' },
    ]);
    expect([first.rttMs, second.rttMs, second.bytesInFlight]).toEqual([100, 100, 3 * 112]);
  });

  it.each([
    ['takes a gap between two messages in a row for loss, as GStreamer leaves those out', 1, ['1 lost']],
    ['says nothing of the packets in a message that was lost', 2, []],
  ])('%s', (_, feedbackCount, lost) => {
    const hear = sending(5);
    hear({ baseSequence: 0xfffe, deltasUs: [0] }, 100);
    expect(statuses(hear({ baseSequence: 0, feedbackCount, deltasUs: [0, 0, 0] }, 140))).toEqual([
      ...lost,
      '2 received',
      '3 received',
      '4 received',
    ]);
  });

  it('does not take back an arrival when a later message names the packet as missing, nor believe in unsent ones', () => {
    const hear = sending(6);
    hear({ baseSequence: 0xfffe, deltasUs: [0, 0] }, 100);
    expect(
      statuses(
        hear({ baseSequence: 0xfffe, feedbackCount: 1, deltasUs: [null, null, ...Array(9).fill(0)] }, 140),
      ),
    ).toEqual([2, 3, 4, 5].map((i) => `${i} received`));
  });
});

describe('a session', () => {
  const feedback = 'transport-cc';
  const extensionsOf = ({ bytes }) =>
    RtpPacket.deSerialize(bytes).header.extensions.map(
      ({ id, payload }) => `${id}:${payload.toString('hex')}`,
    );

  it('numbers all its streams as one, keeps other extensions, and sends a copy with its first number', () => {
    const { session, rtp } = alone({ feedback, transportCc: { id: 5, payloadTypes: [0, 96] } });
    const [voice, video, other] = [VOICE, VIDEO, { ...VOICE, payloadType: 8 }].map((it) =>
      session.addStream(it),
    );
    voice.send(hex('aa'), { timestamp: 0, extensions: [{ id: 1, data: hex('11') }] });
    other.send(hex('aa'), { timestamp: 0 });
    for (const sequence of [1, 2, 1]) video.forward(numbered(999, { sequence }));
    expect(rtp.map(extensionsOf)).toEqual([['1:11', '5:0000'], [], ['5:0001'], ['5:0002'], ['5:0001']]);
  });

  it.each([
    ['that it has forgotten', () => {}],
    ['from before a change of feedback', (session) => session.update({ feedback: 'ccfb' })],
    ['from before a change of id', (session) => session.update({ transportCc: { id: 5 } })],
  ])('never gives a copy another header than the first had, such as one %s', (_, change) => {
    const headers = new Map();
    let copies = 0;
    const pass = (packet) => packet;
    function protectRtp(packet) {
      const [sequence, header] = [packet.readUInt16BE(2), packet.toString('hex', 0, 20)];
      copies += Number(headers.has(sequence));
      expect(headers.get(sequence) ?? header).toBe(header);
      headers.set(sequence, header);
      return packet;
    }
    const srtp = { protectRtp, protectRtcp: pass, unprotectRtp: pass, unprotectRtcp: pass };
    const { a, clock } = pair({ both: { feedback: 'transport-cc' }, a: { srtp } });
    const stream = a.addStream(VOICE);
    const forward = (sequence) => stream.forward(rtpPacket({ sequence, timestamp: 160 * sequence }));
    for (let i = 0; i < 500; i++, clock.advance(20)) forward(i);
    forward(498);
    expect(copies).toBe(1);
    change(a);
    for (let i = 0; i < 500; i++) forward(i);
  });

  it("keeps to a stream's two-byte form once it has used it (RFC 8285 §4.1.2)", () => {
    const { session, rtp } = alone({ feedback: 'transport-cc' });
    const stream = session.addStream(VIDEO);
    for (const ids of [[1], [20], [], [1]])
      stream.send(Buffer.alloc(9), {
        timestamp: 0,
        extensions: ids.map((id) => ({ id, data: Buffer.of(1) })),
      });
    expect(rtp.map(({ bytes }) => bytes.readUInt16BE(12))).toEqual([0xbede, 0x1000, 0x1000, 0x1000]);
  });

  it.each([
    ['ccfb', 'transport-cc'],
    ['transport-cc', 'ccfb'],
    ['none', 'transport-cc'],
  ])('goes from %s to %s while it runs', (from, to) => {
    const controller = listener();
    const { a, b, clock } = pair({ both: { feedback: from }, a: { controller } });
    const stream = a.addStream(VIDEO);
    talk(clock, stream, 2000);
    for (const session of [a, b]) session.update({ feedback: to });
    talk(clock, stream, 500);
    const count = (kind) =>
      a.getStats().transport[kind === 'ccfb' ? 'ccfbMessagesReceived' : 'transportCcMessagesReceived'];
    const before = { ccfb: count('ccfb'), 'transport-cc': count('transport-cc') };
    talk(clock, stream, 2000);
    expect(Object.keys(before).filter((kind) => count(kind) > before[kind])).toEqual([to]);
    const latest = controller.results.filter(({ sentAt }) => sentAt >= 2000 && sentAt < 4000);
    expect(latest.filter(({ delayMs }) => delayMs !== undefined)).toHaveLength(100);
  });

  it('tells its controller of exactly the packets that were lost, and sends no marks', () => {
    const controller = listener();
    const { clock, a, b, forward } = pair({ both: { feedback }, a: { controller } });
    const streams = [VOICE, VIDEO].map((options) => a.addStream(options));
    forward.conditions.loss = 0.05;
    talk(clock, streams, 20_000);
    forward.conditions.loss = 0;
    talk(clock, streams, 1000);
    clock.advance(500);
    const { inbound } = b.getStats();
    expect(controller.count('lost')).toBe(2100 - inbound[0].packetsReceived - inbound[1].packetsReceived);
    expect([controller.count('lost') > 50, inbound[0].packetsReceivedWithNotEct]).toEqual([
      true,
      inbound[0].packetsReceived,
    ]);
  });

  it('fills a link of 2 Mbit/s with a short queue', () => {
    const { clock, a, forward } = pair({
      both: { feedback },
      a: { controller: 'scream' },
      path: { bitsPerSecond: 2e6 },
    });
    startVideoSource(a.addStream(VIDEO), clock);
    clock.advance(5000);
    forward.measure();
    clock.advance(20_000);
    const { use, queueDelayMs } = forward.measure();
    expect([use > 0.92, queueDelayMs.p95 <= 40]).toEqual([true, true]);
  });

  it.each(['a controller', 'fixed'])(
    "keeps the targets under a receiver's estimate, with %s, until that receiver has gone",
    (controller) => {
      const { clock, session, hear } = alone({
        controller: controller === 'fixed' ? controller : listener(),
        breakers: false,
      });
      const streams = [1, 3].map((priority) =>
        session.addStream({ ...VIDEO, priority, maxBitsPerSecond: 800_000 }),
      );
      const total = () => streams[0].targetBitsPerSecond + streams[1].targetBitsPerSecond;
      talk(clock, streams, 20);
      hear([remb(12_345, 160_000)]);
      expect(total()).toBeGreaterThanOrEqual(1e6);
      hear([remb(streams[0].ssrc, 160_000)]);
      expect(streams.map(({ targetBitsPerSecond }) => targetBitsPerSecond)).toEqual([40_000, 120_000]);
      clock.advance(30_000);
      expect(total()).toBeGreaterThanOrEqual(1e6);
    },
  );
});
