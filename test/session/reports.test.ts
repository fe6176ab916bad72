import { describe, expect, it } from 'vitest';
import { Ecn, parseRtcp, Session, writeRtcp } from '../../src/index.js';
import { ReportTimer } from '../../src/session/report-timer.js';
import { startVideoSource, VirtualClock } from '../../src/testing/index.js';
import { collect, startCall, VIDEO } from '../support/call.js';
import { rtpPacket } from '../support/rtp.js';

/** A session whose peer is the test. */
function alone(options = {}) {
  const clock = new VirtualClock();
  const reports = [];
  const send = (bytes, ecn, kind) => {
    if (kind === 'rtcp')
      reports.push({ at: clock.now(), ecn, bytes: bytes.length, packets: parseRtcp(bytes).packets });
  };
  const session = new Session(
    { ecnMode: 'setread', send },
    { clock, controller: 'fixed', feedback: 'none', ...options },
  );
  const receive = (fields, ecn = Ecn.NotEct) => session.receive(rtpPacket(fields), { ecn });
  const next = () => {
    for (const count = reports.length; reports.length === count; ) clock.advance(1);
    return reports.at(-1);
  };
  return { clock, session, reports, receive, next };
}

const types = ({ packets }) => packets.map(({ type }) => type).join(' ');
const gaps = (reports) => reports.slice(1).map(({ at }, i) => at - reports[i].at);
const mean = (values) => values.reduce((sum, value) => sum + value) / values.length;
const sdes = (ssrc) => ({ type: 'sdes', chunks: [{ ssrc, items: [{ type: 1, text: `peer ${ssrc}` }] }] });

describe('a report block (RFC 3550 §6.4.1)', () => {
  it('lets a duplicate cancel a loss, which the ECN summary does not (RFC 6679 §5.1)', () => {
    const { receive, next } = alone();
    for (const sequence of [0xfffc, 0xfffd, 0xfffd, 0, 1, 3]) receive({ sequence }, Ecn.Ect0);
    const [rr, , xr] = next().packets;
    // Eight were expected, six came, and five of those differ.
    expect(rr.reports).toMatchObject([
      { ssrc: 7, highestSequence: 0x10003, cumulativeLost: 2, fractionLost: 64 },
    ]);
    expect(xr.blocks[0].streams).toEqual([
      { ssrc: 7, ect0: 6, ect1: 0, ce: 0, notEct: 0, lost: 3, duplicates: 1 },
    ]);
  });

  it('gives the fraction lost of its own interval, and is left out when nothing came', () => {
    const { receive, next } = alone();
    for (const sequence of [0, 3]) receive({ sequence });
    next();
    receive({ sequence: 4 });
    expect(next().packets[0].reports).toMatchObject([{ cumulativeLost: 2, fractionLost: 0 }]);
    expect(next().packets).toMatchObject([{ reports: [] }, {}, { blocks: [{ streams: [] }] }]);
  });

  it("has A.8's jitter, in the units of the payload type's clock", () => {
    const { clock, receive, next } = alone({ profile: 'avp' });
    // PCMU every 20 ms, and the last two are each 10 ms off the one before: |D| is 80 twice.
    [20, 30, 10, 0].forEach((gapMs, i) => {
      receive({ payloadType: 0, sequence: i, timestamp: 160 * i - 160 });
      clock.advance(gapMs);
    });
    expect(next().packets[0].reports[0].jitter).toBe(Math.floor(5 + (80 - 5) / 16));
  });

  it('echoes the middle of the last SR, and the time since in 1/65536 s', () => {
    const { session, receive, next } = alone();
    const sr = {
      type: 'sr',
      ssrc: 7,
      ntpSeconds: 0xb44d_b705,
      ntpFraction: 0x2000_0000,
      rtpTimestamp: 0,
      packetCount: 0,
      octetCount: 0,
      reports: [],
    };
    session.receive(writeRtcp([sr, sdes(7)]));
    receive({});
    const { at, packets } = next();
    expect(packets[0].reports).toMatchObject([
      { lastSr: 0xb705_2000, delaySinceLastSr: Math.floor(at * 65.536) },
    ]);
  });

  it('takes turns among more sources than fit, within 1,200 bytes', () => {
    const { receive, next } = alone();
    const seen = new Set();
    for (let round = 0; round < 3; round++) {
      for (let ssrc = 1; ssrc <= 40; ssrc++)
        for (const i of [0, 1]) receive({ ssrc, sequence: 2 * round + i });
      const { bytes, packets } = next();
      expect(bytes).toBeLessThanOrEqual(1200);
      for (const { ssrc } of packets[0].reports) seen.add(ssrc);
    }
    expect(seen.size).toBe(40);
  });
});

it('splits RFC 8888 feedback so that it fits 1,200 bytes with the report in front', () => {
  const { clock, reports, receive } = alone({ feedback: 'ccfb' });
  for (let sequence = 0; sequence < 100; sequence++)
    for (let ssrc = 1; ssrc <= 16; ssrc++) receive({ ssrc, sequence });
  clock.advance(1);
  expect(reports.length).toBeGreaterThan(2);
  expect(Math.max(...reports.map(({ bytes }) => bytes))).toBeLessThanOrEqual(1200);
});

describe('a sender report', () => {
  it('counts packets and payload, and carries the RTP clock on to its own instant', () => {
    const { clock, session, next } = alone();
    const stream = session.addStream({ payloadType: 0, clockRate: 8000 });
    for (let i = 0; i < 3; i++) stream.send(new Uint8Array(160), { timestamp: 2 ** 32 - 1 });
    next();
    const { at, packets } = next();
    const [{ type, packetCount, octetCount, rtpTimestamp, ntpSeconds, ntpFraction }] = packets;
    expect([type, packetCount, octetCount, rtpTimestamp]).toEqual(['sr', 3, 480, Math.round(8 * at) - 1]);
    expect(ntpSeconds - 2_208_988_800 + ntpFraction / 2 ** 32).toBeCloseTo((clock.epochMs + at) / 1000, 5);
  });

  it('gives each of several streams its round trip', () => {
    const { clock, sender, receiver } = startCall({ path: { delayMs: 35 } });
    for (let i = 0; i < 9; i++)
      startVideoSource(sender.addStream({ ...VIDEO, maxBitsPerSecond: 50_000 }), clock);
    clock.advance(10_000);
    expect(receiver.getStats().inbound).toHaveLength(10);
    for (const { remoteInbound } of sender.getStats().outbound)
      expect(remoteInbound.roundTripTime).toBeCloseTo(0.07, 3);
  });
});

describe('timing', () => {
  it('is five seconds on average under AVP, from 0.5 to 1.5 times that over e - 3/2 (RFC 3550 §6.3.1)', () => {
    const { clock, reports } = alone({ profile: 'avp' });
    clock.advance(5_000_000);
    expect(mean(gaps(reports)) / 5000).toBeCloseTo(1, 1);
    expect(Math.min(...gaps(reports))).toBeGreaterThanOrEqual(2500 / 1.21829);
    expect(Math.max(...gaps(reports))).toBeLessThanOrEqual(7500 / 1.21828);
  });

  it('holds regular reports back for 0.5 to 1.5 times T_rr_interval (RFC 4585 §3.5.3)', () => {
    const { clock, reports } = alone({
      reportIntervalMs: 2000,
      rtcpBitsPerSecond: { senders: 1e6, receivers: 1e6 },
    });
    clock.advance(400_000);
    expect(mean(gaps(reports)) / 2000).toBeCloseTo(1, 1);
    expect(Math.min(...gaps(reports))).toBeGreaterThanOrEqual(1000);
    // The next slot, at most 25 ms on, takes it.
    expect(Math.max(...gaps(reports))).toBeLessThanOrEqual(3025);
  });

  it('fills the bandwidth that is given, and no more', () => {
    const { clock, reports } = alone({
      reportIntervalMs: 0,
      rtcpBitsPerSecond: { senders: 800, receivers: 2400 },
    });
    clock.advance(500_000);
    expect(reports.reduce((sum, { bytes }) => sum + 8 * (bytes + 28), 0) / 500 / 2400).toBeCloseTo(1, 1);
  });

  it('is never with a bandwidth of zero (RFC 3556)', () => {
    const { clock, session, reports, receive } = alone({
      feedback: 'ccfb',
      rtcpBitsPerSecond: { senders: 0, receivers: 0 },
    });
    session.addStream(VIDEO).send(new Uint8Array(9), { timestamp: 0 });
    for (const sequence of [0, 1]) receive({ sequence }, Ecn.Ce);
    clock.advance(60_000);
    session.close();
    expect(reports).toEqual([]);
  });

  it('is never for a receiver without bandwidth, however many send', () => {
    const { clock, reports, receive } = alone({ rtcpBitsPerSecond: { senders: 800, receivers: 0 } });
    for (let sequence = 0; sequence < 20; sequence++) {
      for (let ssrc = 1; ssrc <= 8; ssrc++) receive({ ssrc, sequence });
      clock.advance(1000);
    }
    expect(reports).toEqual([]);
  });

  it('spreads early reports in a group over half an interval (RFC 4585 §3.5.2)', () => {
    const census = {
      members: 9,
      senders: 1,
      weSent: false,
      senderBitsPerSecond: 256,
      receiverBitsPerSecond: 768,
    };
    const settings = { multicast: true, profile: 'avpf', reportIntervalMs: 0, random: () => 0.5 };
    const timer = new ReportTimer(settings, () => census, 0);
    while (timer.poll(timer.deadline) !== 'regular');
    // Eight receivers, and reports of 128 bytes. The first has just gone, one T_rr after the start.
    const Trr = (1000 * 8 * 8 * 128) / 768 / (Math.E - 1.5);
    timer.requestFeedback(Trr);
    expect(timer.deadline - Trr).toBeCloseTo(0.5 * (Trr / 2), 6);
  });

  it('allows one early report at once, and the next only after a regular slot (RFC 4585 §3.5.2)', () => {
    const { clock, reports, receive, next } = alone({
      feedback: 'ecn',
      rtcpBitsPerSecond: { senders: 250, receivers: 750 },
    });
    for (const sequence of [0, 1]) receive({ sequence });
    const { at } = next();
    receive({ sequence: 2 }, Ecn.Ce);
    clock.advance(0);
    expect([types(reports.at(-1)), reports.at(-1).at]).toEqual(['rr sdes ecn-feedback', clock.now()]);
    receive({ sequence: 3 }, Ecn.Ce);
    const later = next();
    expect(later.at - at).toBeGreaterThan(1000);
    expect(later.packets.at(-1)).toMatchObject({ type: 'ecn-feedback', ce: 2, highestSequence: 3 });
  });

  it.each([
    [true, 'ccfb'],
    [false, 'rr sdes ccfb'],
  ])('with reducedSize %s, feedback after the first goes as "%s" (RFC 5506)', (reducedSize, later) => {
    const { clock, reports, receive } = alone({ feedback: 'ccfb', reducedSize });
    for (let sequence = 0; sequence < 200; sequence++) {
      receive({ sequence, bytes: 1200 }, Ecn.Ect1);
      clock.advance(sequence && 5);
    }
    const feedback = reports.map(types).filter((each) => each.endsWith('ccfb'));
    expect([feedback[0], new Set(feedback.slice(1))]).toEqual(['rr sdes ccfb', new Set([later])]);
    expect(reports.every(({ ecn }) => ecn === Ecn.NotEct)).toBe(true);
  });
});

describe('members', () => {
  it('join, leave by BYE, and time out after five intervals of five seconds', () => {
    const { clock, session } = alone();
    const events = collect(clock, session, 'member');
    for (const ssrc of [1, 2]) session.receive(writeRtcp([{ type: 'rr', ssrc, reports: [] }, sdes(ssrc)]));
    session.receive(
      writeRtcp([
        { type: 'rr', ssrc: 1, reports: [] },
        { type: 'bye', ssrcs: [1] },
      ]),
    );
    clock.advance(30_000);
    expect(events.map(({ ssrc, change }) => `${ssrc} ${change}`)).toEqual([
      '1 joined',
      '2 joined',
      '1 left',
      '2 timed-out',
    ]);
    expect(events[3].time).toBeGreaterThanOrEqual(25_000);
    expect(events[3].time).toBeLessThan(27_000);
  });

  it('time out even where no report may be sent', () => {
    const { clock, session, receive } = alone({ rtcpBitsPerSecond: { senders: 0, receivers: 0 } });
    for (const sequence of [0, 1]) receive({ sequence });
    expect(session.getStats().members).toBe(1);
    clock.advance(35_000);
    expect(session.getStats().members).toBe(0);
  });

  it('hear a BYE from a stream that closes and from a session that closes, and keep its counts', () => {
    const { clock, sender, receiver } = startCall();
    const second = sender.addStream({ ...VIDEO, maxBitsPerSecond: 1e5 });
    startVideoSource(second, clock);
    clock.advance(2000);
    const events = collect(clock, receiver, 'member');
    const sent = sender.getStats().outbound.map(({ packetsSent }) => packetsSent);
    second.close();
    sender.close();
    clock.advance(100);
    expect(events).toMatchObject([second.ssrc, sender.ssrc].map((ssrc) => ({ ssrc, change: 'left' })));
    expect(receiver.getStats().inbound.map(({ packetsReceived }) => packetsReceived)).toEqual(
      sent.toReversed(),
    );
  });
});
