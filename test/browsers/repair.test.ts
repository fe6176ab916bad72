import { describe, expect, it } from 'vitest';
import { srtpHooks } from '../../src/werift/index.js';
import { alone, listener, pair, receiverReport, talk } from '../calls/support.js';
import { VIDEO } from '../support/call.js';
import { rtpPacket } from '../support/rtp.js';
import { gather, hex, messagesOf, nack } from './support.js';

const RTX = { rtxPayloadTypes: { 96: 97 } };
const range = (from, to) => Array.from({ length: to - from }, (_, i) => from + i);

describe('the sender', () => {
  function sender(options, packets = 20) {
    const call = alone({ repair: true, ssrc: 7, ...options });
    const video = call.session.addStream({ ...VIDEO, firstSequence: 0xfffe });
    for (let i = 0; i < packets; i++)
      video.send(Buffer.of(i, 0xaa), { timestamp: i, marker: true, csrcs: [3] });
    call.clock.advance(100);
    return { ...call, video, originals: call.rtp.splice(0) };
  }

  it('answers with the same packet, once in a round trip, and only while it has it', () => {
    const { hear, rtp, originals, clock, session } = sender();
    hear([nack(7, 0xffff, 0, 0, 500), nack(8, 1)]);
    hear([nack(7, 0)]);
    clock.advance(10);
    hear([nack(7, 0)]);
    clock.advance(2000);
    hear([nack(7, 1)]);
    expect(rtp.map(({ bytes }) => bytes)).toEqual([1, 2, 2].map((i) => originals[i].bytes));
    expect(session.getStats().outbound).toMatchObject([{ nackCount: 4, retransmittedPacketsSent: 3 }]);
  });

  it('wraps it as RFC 4588 §4 says, and reports and says BYE for that stream too', () => {
    const { hear, rtp, clock, sent, video } = sender({ repair: { ...RTX, rtxSsrcs: { 7: 8 } } });
    hear([nack(7, 0xffff, 0)]);
    expect(rtp[1].sequence).toBe(rtp[0].sequence + 1);
    expect(rtp[0].bytes.fill(0, 2, 4)).toEqual(hex('81e10000 00000001 00000008 00000003 ffff 01aa'));
    clock.advance(2000);
    video.close();
    expect([sent('sr').some(({ ssrc }) => ssrc === 8), sent('bye').flatMap(({ ssrcs }) => ssrcs)]).toEqual([
      true,
      [8],
    ]);
  });

  it.each([
    ['no RTX for a stream that signalling gave no SSRC for it', { repair: { ...RTX, rtxSsrcs: {} } }, [7]],
    ['nothing for a type that is not repaired', { repair: { payloadTypes: [0] } }, []],
    ['nothing without the option', { repair: undefined }, []],
  ])('sends %s', (_, options, ssrcs) => {
    const { hear, rtp } = sender(options);
    hear([nack(7, 0)]);
    expect(rtp.map(({ ssrc }) => ssrc)).toEqual(ssrcs);
  });

  it('sends nothing once repair is no longer agreed', () => {
    const { hear, rtp, session } = sender();
    session.update({ repair: false });
    hear([nack(7, 0)]);
    expect(rtp).toEqual([]);
  });

  it("goes on with an RTX stream's numbers when signalling gives its SSRC to another stream", () => {
    const { hear, rtp, session, video, clock } = sender({ repair: { ...RTX, rtxSsrcs: { 7: 8, 5: 8 } } });
    hear([nack(7, 0)]);
    video.close();
    talk(clock, session.addStream({ ...VIDEO, ssrc: 5, firstSequence: 0 }), 400);
    hear([nack(5, 0)]);
    const [first, second] = rtp.filter(({ ssrc }) => ssrc === 8);
    expect(second.sequence).toBe(first.sequence + 1);
  });

  it('asks for a keyframe after a hold that has cut a frame', () => {
    const { session, video } = sender({ controller: { ...listener(), pacingBitsPerSecond: 1e5 } }, 0);
    const requests = gather(video, 'keyframe-request');
    for (let i = 0; i < 5; i++) video.send(Buffer.alloc(1000), { timestamp: 0 });
    for (const direction of ['inactive', 'sendrecv']) session.update({ direction });
    video.send(Buffer.alloc(1000), { timestamp: 3000 });
    expect(requests).toEqual([{ reason: 'discard' }]);
  });

  it('sends nothing on hold', () => {
    const { hear, rtp, session } = sender();
    session.update({ direction: 'inactive' });
    hear([nack(7, 0)]);
    expect(rtp).toEqual([]);
  });

  it.each([true, RTX])('lets a flood of NACKs draw a quarter more at most, with %j', (repair) => {
    const { hear, rtp, clock, video } = sender({ repair, breakers: false }, 0);
    for (let i = 0; i < 500; i++) {
      talk(clock, video, 20, 1000);
      hear([nack(7, ...range(i - 100, i))]);
    }
    expect(rtp.length).toBeGreaterThan(600);
    expect(rtp.length).toBeLessThanOrEqual(626);
  });

  it('keeps 4 MiB at most', () => {
    const { hear, rtp, video } = sender({}, 0);
    for (let i = 0; i < 5000; i++) video.send(Buffer.alloc(1000), { timestamp: 0 });
    hear([nack(7, 100, 4900)]);
    expect(rtp.slice(5000).map(({ sequence }) => sequence)).toEqual([4900]);
  });

  it('sends a copy ahead of the frames that wait', () => {
    const { hear, rtp, clock, video, originals } = sender({
      controller: { ...listener(), pacingBitsPerSecond: 1e6 },
    });
    for (let i = 0; i < 8; i++) video.send(Buffer.alloc(1000), { timestamp: 100 + i });
    const gone = rtp.length;
    hear([nack(7, 0)]);
    clock.advance(200);
    expect(gone).toBeLessThan(8);
    expect(rtp[gone].bytes).toEqual(originals[2].bytes);
  });

  it('counts a loss once, though a report comes while its copy is on the way', () => {
    const controller = listener();
    const { hear, clock, video } = sender({ controller, feedback: 'none' });
    const report = (highestSequence, cumulativeLost) =>
      receiverReport(9, [{ ssrc: 7, highestSequence, cumulativeLost }]);
    hear([...report(0x10002, 1), nack(7, 1)]);
    talk(clock, video, 200);
    hear(report(0x1000a, 1));
    hear(report(0x10015, 0));
    expect([controller.count('received'), controller.count('lost')]).toEqual([23, 1]);
  });

  it('paces what it sends again, and tells the controller', () => {
    const bytes = [];
    const controller = { ...listener(), onSent: (packet) => bytes.push(packet.bytes) };
    const { hear, rtp, clock } = sender({ controller });
    controller.pacingBitsPerSecond = 8 * 18 * 100;
    hear([nack(7, 0, 1, 2)]);
    clock.advance(15);
    expect([rtp.length, bytes.length]).toEqual([2, 22]);
  });
});

describe('the receiver', () => {
  function receiver(options) {
    const call = alone({ repair: true, ...options });
    const [packets, given] = ['rtp', 'unrecovered'].map((name) => gather(call.session, name));
    const feed = (...sequences) => sequences.map((sequence) => call.session.receive(rtpPacket({ sequence })));
    const asked = () => messagesOf(call, 'nack').map(({ at, lost }) => [at, ...lost]);
    return { ...call, packets, given, feed, asked, order: () => packets.map(({ sequence }) => sequence) };
  }
  const rtx = (sequence, original, ssrc = 8) => {
    const packet = rtpPacket({ ssrc, sequence, payloadType: 97, marker: true, bytes: 15 });
    packet.set([original >> 8, original & 0xff, 0xaa], 12);
    return packet;
  };

  it('asks soon, again after a round trip, and not once the packet has come', () => {
    const { feed, clock, asked, order } = receiver();
    feed(0xfffe, 0xffff, 2);
    clock.advance(100);
    feed(0);
    clock.advance(100);
    feed(1);
    clock.advance(3000);
    expect([asked(), order()]).toEqual([
      [
        [2, 0, 1],
        [137, 1],
      ],
      [0xfffe, 0xffff, 2, 0, 1],
    ]);
  });

  it('asks once more while the answer can still come within the budget', () => {
    const { feed, clock, asked } = receiver({ latencyMs: 350 });
    feed(1, 2, 4);
    clock.advance(300);
    // With no round trip known, an answer is allowed 135 ms.
    expect(asked().map(([at]) => at)).toEqual([2, 137, 350 - 135]);
  });

  it('stops asking, and tells what it gave up', () => {
    const { feed, clock, asked, given } = receiver();
    feed(1, 2, 5, 7);
    clock.advance(5000);
    expect([asked().length, given]).toEqual([
      10,
      [
        { ssrc: 7, firstSequence: 3, packets: 2 },
        { ssrc: 7, firstSequence: 6, packets: 1 },
      ],
    ]);
  });

  it('asks for nothing after an outage, or of a source that has left', () => {
    const { feed, clock, asked, given, hear } = receiver();
    feed(1, 2, 1500, 1502);
    hear([...receiverReport(7), { type: 'bye', ssrcs: [7] }]);
    clock.advance(1000);
    expect([asked(), given.map(({ packets }) => packets)]).toEqual([[], [1497, 1]]);
  });

  it.each([{ rtxSsrcs: { 7: 8 } }, {}])(
    'unwraps RTX, but neither padding nor a copy that nobody asked for, with %j',
    (ssrcs) => {
      const { feed, clock, session, packets } = receiver({ repair: { ...RTX, ...ssrcs } });
      const padding = hex('a0610001 00000000 00000008 00000004');
      session.receive(padding);
      feed(1, 2, 4);
      clock.advance(50);
      for (const packet of [rtx(2, 3), rtx(3, 3), rtx(4, 2), rtx(5, 5)]) session.receive(packet);
      expect(packets.map(({ sequence }) => sequence)).toEqual([1, 2, 4, 3, 5]);
      expect(packets[3].data).toEqual(hex('80e00003 00000000 00000007 aa'));
      expect(session.getStats().inbound.find(({ ssrc }) => ssrc === 7).retransmittedPacketsReceived).toBe(1);
    },
  );

  it('with a budget, delivers in order and once each, and waits no longer than the budget', () => {
    const { feed, clock, order, given, session } = receiver({ latencyMs: 200 });
    feed(1, 2, 2, 4, 4, 6, 3);
    clock.advance(199);
    expect(order()).toEqual([1, 2, 3, 4]);
    clock.advance(1);
    feed(5, 8);
    expect([order(), given]).toEqual([[1, 2, 3, 4, 6], [{ ssrc: 7, firstSequence: 5, packets: 1 }]]);
    session.close();
    expect(order().at(-1)).toBe(8);
  });

  it.each([
    ['that its first packet overtook', [3, 1, 2, 4, 5], [3, 4, 5], [1, 2]],
    ['that come after their time', [1, 2, 4, ...range(5, 20), 3], [1, 2, ...range(4, 20)], [3]],
  ])('with a budget, counts and tells of packets %s', (_, arriving, delivered, dropped) => {
    const { feed, order, given, clock, session } = receiver({ latencyMs: 100 });
    for (const sequence of arriving) clock.advance(20 * feed(sequence).length);
    expect(order()).toEqual(delivered);
    expect(
      given.flatMap(({ firstSequence, packets }) => range(firstSequence, firstSequence + packets)),
    ).toEqual(dropped);
    expect(session.getStats().inbound).toMatchObject([{ packetsLost: 0, packetsDiscarded: dropped.length }]);
  });

  it.each([
    ['after a hold, from its first number', 5000, 1000],
    ['after a hold, from a lower number', 5000, 0],
    ['with no pause', 0, 1000],
  ])('with a budget, hears at once and in full a source that starts over %s', (_, pauseMs, first) => {
    const { session, clock, order } = receiver({ latencyMs: 60 });
    const play = (from, count, speech) => {
      for (let i = 0; i < count; i++, clock.advance(20))
        session.receive(
          rtpPacket({ sequence: from + i, timestamp: 160 * i, payloadType: 0 }).fill(speech, 12),
        );
    };
    play(1000, 300, 1);
    clock.advance(pauseMs);
    play(first, 6, 2);
    expect(order().slice(300)).toEqual(range(first, first + 6));
  });

  it.each([
    ['its last old packet comes late', 60, [5, 6, 7, 1060, ...range(8, 40)]],
    ['its last old packet has a number that is due', 60, [...range(1050, 1060), -1060, ...range(1060, 1090)]],
    ['that is in its first second, and a packet is lost', 25, [5, ...range(7, 40)]],
  ])('with a budget, loses nothing of a source that starts over when %s', (_, count, arriving) => {
    const { session, clock, packets } = receiver({ latencyMs: 100 });
    const isOld = (number) => number < 0 || (number >= 1000 && arriving[0] < 1000);
    const play = (sequence, timestamp, speech) => {
      session.receive(rtpPacket({ sequence, timestamp, payloadType: 0 }).fill(speech, 12));
      clock.advance(20);
    };
    const playOld = (sequence) => play(sequence, 160 * sequence, 1);
    range(1000, 1000 + count).forEach(playOld);
    for (const number of arriving) {
      if (isOld(number)) playOld(Math.abs(number));
      else play(number, 160 * (number - arriving[0]), 2);
    }
    const heard = packets.filter(({ payload }) => payload[0] === 2).map(({ sequence }) => sequence);
    expect(heard).toEqual(arriving.filter((number) => !isOld(number)));
    expect(session.getStats().inbound[0].packetsLost).toBeLessThanOrEqual(1);
  });

  it('with a budget, delivers nothing twice or out of order when a BYE overtakes the last packets', () => {
    const { feed, hear, order, clock } = receiver({ latencyMs: 100 });
    feed(1, 2, 3);
    hear([...receiverReport(7), { type: 'bye', ssrcs: [7] }]);
    feed(3, 5, 4, 2, 5);
    clock.advance(200);
    expect(order()).toEqual([1, 2, 3, 4, 5]);
  });

  it.each([
    [false, true, [4]],
    [true, false, []],
  ])('goes from repair: %s to %s for a stream that is arriving', (from, to, lost) => {
    const { feed, session, clock, asked } = receiver({ repair: from, latencyMs: 50 });
    feed(1, 2, 3);
    session.update({ repair: to });
    feed(5);
    clock.advance(20);
    expect(asked().flatMap(([, ...numbers]) => numbers)).toEqual(lost);
  });

  it('asks for one number on one stream at a time, until it knows whose RTX is whose (RFC 4588 §5.3)', () => {
    const call = receiver({ repair: RTX });
    const askers = () => messagesOf(call, 'nack').map(({ mediaSsrc }) => mediaSsrc);
    for (const sequence of [1, 2, 4])
      for (const ssrc of [5, 6]) call.session.receive(rtpPacket({ ssrc, sequence }));
    call.clock.advance(20);
    expect(askers()).toEqual([5]);
    call.session.receive(rtx(1, 3, 50));
    call.clock.advance(20);
    expect(askers()).toEqual([5, 6]);
    call.session.receive(rtx(1, 3, 60));
    expect(call.packets.filter(({ sequence }) => sequence === 3).map(({ ssrc }) => ssrc)).toEqual([5, 6]);
  });

  it('with a budget, follows a source that starts over, and does not hold up a type that is not repaired', () => {
    const { feed, order, session } = receiver({ latencyMs: 200, repair: { payloadTypes: [96] } });
    feed(1, 2, 4, 30_000, 30_001);
    for (const sequence of [10, 12]) session.receive(rtpPacket({ ssrc: 5, payloadType: 0, sequence }));
    expect(order()).toEqual([1, 2, 4, 30_000, 30_001, 10, 12]);
  });
});

describe.each([
  ['plain', { repair: true }],
  ['RTX', { repair: RTX }],
  ['RTX on transport-cc', { repair: RTX, feedback: 'transport-cc' }],
])('two sessions with %s repair', (_, both) => {
  function converse({ path, durationMs = 20_000, ...options }) {
    const call = pair({ both: { ...both, latencyMs: 500 }, ...options });
    const packets = gather(call.b, 'rtp');
    const video = call.a.addStream({ ...VIDEO, firstSequence: 0xff00 });
    talk(call.clock, video, 100);
    for (const link of [call.forward, call.backward]) Object.assign(link.conditions, path);
    talk(call.clock, [video, video], durationMs);
    for (const link of [call.forward, call.backward])
      Object.assign(link.conditions, { loss: 0, jitterMs: 0 });
    talk(call.clock, video, 1000);
    call.clock.advance(1000);
    expect(packets.map(({ sequence }) => sequence)).toEqual(
      range(0, 55 + durationMs / 10).map((i) => (0xff00 + i) & 0xffff),
    );
    return call.a.getStats().outbound[0];
  }

  it('deliver every packet at 5% loss under SRTP, across the wrap, and resend little more than was lost', () => {
    const keys = [1, 2].map((fill) => Buffer.alloc(28, fill));
    const [a, b] = [keys, keys.toReversed()].map(([send, receive]) => ({
      srtp: srtpHooks({ profile: 'AEAD_AES_128_GCM', send, receive }),
    }));
    expect(converse({ path: { loss: 0.05 }, a, b }).retransmittedPacketsSent / 2000).toBeLessThan(0.07);
  });

  it('learn to wait for packets that are only overtaken', () => {
    expect(converse({ path: { jitterMs: 40 } }).retransmittedPacketsSent / 2000).toBeLessThan(0.02);
  });

  it('still show the losses to the controller', () => {
    const controller = listener();
    const { retransmittedPacketsSent } = converse({ path: { loss: 0.05 }, a: { controller } });
    expect((controller.count('lost') - controller.count('recovered')) / retransmittedPacketsSent).toBeCloseTo(
      1,
      0,
    );
    expect(controller.count('lost')).toBeGreaterThan(70);
  });

  it('do not hide a runaway from the breaker', () => {
    const { clock, a } = pair({ both, delayMs: 100, path: { loss: 0.15 } });
    const video = a.addStream(VIDEO);
    talk(clock, Array(6).fill(video), 20_000, 1000);
    expect(video.stoppedBy).toBe('congestion');
  });
});

it.each([
  { repair: 'yes' },
  { repair: true, profile: 'avp' },
  { repair: { rtxPayloadTypes: { 96: 200 } } },
  { latencyMs: -1 },
  { transportCc: { id: 0 } },
])('refuses %j', (options) => {
  expect(() => alone(options)).toThrow(expect.objectContaining({ code: 'ERR_INVALID_ARG_VALUE' }));
});
