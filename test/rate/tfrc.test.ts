import { once } from 'node:events';
import { describe, expect, it } from 'vitest';
import { createSession, Ecn, parseRtcp, Tfrc } from '../../src/index.js';
import { collect, startCall } from '../support/call.js';
import { tcpRate } from './equation.js';

const CARRIERS = { 'RFC 8888': {}, 'RTP/AVPCC': { profile: 'avpcc' } };
const RTT_MS = 100;
const isRtp = (bytes) => bytes[1] < 192 || bytes[1] > 223;

/** A sender that always has packets of one size waiting. Gives its rate in bytes per second. */
function steadyRate(both, middlebox, { bytes = 1000, seconds = 200, options } = {}) {
  const controller = () => new Tfrc(options);
  const call = startCall({
    both,
    path: { delayMs: RTT_MS / 2 },
    sender: { controller: controller() },
    receiver: { controller: controller() },
    stream: { payloadType: 35 },
  });
  const { clock, stream, forward, sender } = call;
  call.stopSource();
  let count = 0;
  forward.conditions.middlebox = (datagram) =>
    isRtp(datagram.bytes) ? middlebox(datagram.ecn, ++count, clock) : datagram.ecn;
  const sent = () => sender.getStats().outbound[0];
  let offered = 0;
  const run = (forSeconds) => {
    for (let ms = 0; ms < 1000 * forSeconds; ms += 50) {
      const { packetsSent, packetsDiscarded } = sent();
      for (
        const end = packetsSent + packetsDiscarded + 2 + stream.targetBitsPerSecond / 100 / bytes;
        offered < end;
        offered++
      ) {
        stream.send(new Uint8Array(bytes - 12), { timestamp: offered });
      }
      clock.advance(50);
    }
    return sent().packetsSent;
  };
  const before = run(40);
  const rate = ((run(seconds) - before) * bytes) / seconds;
  expect(call.verdicts).toEqual([]);
  return rate;
}

describe.each(Object.entries(CARRIERS))('over %s', (_, both) => {
  it.each([0.001, 0.01, 0.03, 0.1])(
    'at a random loss of %d, the rate is within a fifth of the equation',
    (loss) => {
      // The equation takes loss events: all that is lost within a round trip is one (RFC 5348 §5.2).
      let [packets, events, eventAt] = [0, 0, -Infinity];
      const rate = steadyRate(both, (ecn, count, clock) => {
        packets = count;
        if (clock.random() >= loss) return ecn;
        if (clock.now() - eventAt > RTT_MS) [events, eventAt] = [events + 1, clock.now()];
        return undefined;
      });
      expect(Math.abs(rate / tcpRate(1000, RTT_MS, events / packets) - 1)).toBeLessThan(0.2);
    },
  );

  it('a CE mark counts as a loss', () => {
    const rate = steadyRate(both, (ecn, count) => (ecn && count % 100 === 0 ? Ecn.Ce : ecn), { seconds: 30 });
    expect(rate / tcpRate(1000, RTT_MS, 0.01)).toBeCloseTo(1, 1);
  });

  it("small packets get TCP's rate in bytes less their headers, in at most 100 packets a second (RFC 4828)", () => {
    const small = { bytes: 100, seconds: 60, options: { smallPackets: true } };
    const every = (n) => (ecn, count) => (count % n === 0 ? undefined : ecn);
    expect(steadyRate(both, every(50), small) / 100 / 100).toBeCloseTo(1, 1);
    expect(steadyRate(both, every(5), small) / ((tcpRate(1460, RTT_MS, 0.2) * 100) / 140)).toBeCloseTo(1, 0);
  });
});

describe('RTP/AVPCC', () => {
  const avpcc = (more) =>
    startCall({
      both: { profile: 'avpcc' },
      sender: { controller: 'tfrc' },
      stream: { payloadType: 35, maxBitsPerSecond: 1e6 },
      ...more,
    });
  function tap(call, link) {
    const datagrams = [];
    call[link].conditions.middlebox = ({ bytes, ecn }) => {
      datagrams.push({ bytes: Buffer.from(bytes), at: call.clock.now() });
      return ecn;
    };
    return datagrams;
  }

  it('puts the send time after the SSRC, and the RTT behind the R bit when it changes (§6)', () => {
    const call = avpcc();
    const datagrams = tap(call, 'forward');
    const received = collect(call.clock, call.receiver, 'rtp');
    call.clock.advance(3000);
    const packets = datagrams.filter(({ bytes }) => isRtp(bytes));
    for (const { bytes, at } of packets)
      expect([bytes[1] & 0x3f, bytes.readUInt32BE(12)]).toEqual([35, Math.round(1000 * at)]);
    const withRtt = packets.filter(({ bytes }) => bytes[1] & 0x40);
    expect(withRtt.length).toBeLessThan(packets.length / 2);
    expect(withRtt.at(-1).bytes.readUInt32BE(16) / 1000).toBeCloseTo(40, 1);
    // The application sees ordinary packets: the source's zeros, with nothing of the profile in front.
    expect(
      received.every(({ payloadType, data }) => payloadType === 35 && !data.subarray(12).some(Boolean)),
    ).toBe(true);
  });

  it('answers with a 16-byte extension once a round trip, within 5% of the media (§7, §8)', () => {
    for (const [delayMs, least, most] of [
      [50, 9, 11],
      [0.5, 20, 40],
    ]) {
      const call = avpcc({ path: { delayMs } });
      call.clock.advance(5000);
      const datagrams = tap(call, 'backward');
      call.clock.advance(10_000);
      const extensions = datagrams.flatMap(({ bytes }) => parseRtcp(bytes).packets[0].extension ?? []);
      expect(extensions.length / 10).toBeGreaterThanOrEqual(least);
      expect(extensions.length / 10).toBeLessThanOrEqual(most);
      const [, , bytesPerSecond, p] = extensions
        .at(-1)
        .match(/.{8}/g)
        .map((word) => Number.parseInt(word, 16));
      expect([extensions.at(-1).length / 2, p]).toEqual([16, 0]);
      expect(bytesPerSecond / 125_000).toBeCloseTo(1, 0);
      expect(datagrams.reduce((sum, { bytes }) => sum + bytes.length + 28, 0)).toBeLessThan(
        0.05 * 10 * 125_000,
      );
    }
  });

  it('never writes a packet that looks like RTCP, whatever the payload type', () => {
    const call = avpcc({ stream: { payloadType: 8, maxBitsPerSecond: 1e6 } });
    call.clock.advance(5000);
    expect(call.receiver.getStats()).toMatchObject({
      inbound: [{ packetsLost: 0 }],
      transport: { malformed: 0 },
    });
    expect(call.stream.targetBitsPerSecond).toBe(1e6);
  });

  it.each([
    [{ stream: { payloadType: 96 } }, /payloadType must be from 0 to 63 under RTP\/AVPCC/],
    [{ sender: { controller: 'scream' } }, /controller must be 'tfrc'/],
    [{ sender: { controller: 'tfrc', multicast: true } }, /profile must be one of 'avpf', 'avp'/],
  ])('refuses %j', (options, message) => {
    expect(() => avpcc(options)).toThrow(message);
  });

  it('runs over real sockets', async () => {
    const local = { address: '127.0.0.1' };
    using receiver = createSession({ local, profile: 'avpcc' });
    using sender = createSession({ local, remote: receiver.port.address(), profile: 'avpcc' });
    const stream = sender.addStream({ payloadType: 35, clockRate: 90_000 });
    let timestamp = 0;
    const source = setInterval(() => stream.send(Buffer.alloc(1000, 'media'), { timestamp: timestamp++ }), 5);
    try {
      // Only the receiver's reports can take TFRC beyond a packet a second.
      while (stream.targetBitsPerSecond < 500_000 || sender.ecn.state !== 'active')
        await once(sender, 'rtcp');
      const [{ payload }] = await once(receiver, 'rtp');
      expect(payload).toEqual(Buffer.alloc(1000, 'media'));
    } finally {
      clearInterval(source);
    }
  });
});
