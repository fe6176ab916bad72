import { createHash } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { CircuitBreaker, Ecn } from '../../src/index.js';
import { byTime, hex, inspect, ipPacket, judge, pack, pcap, range, voice } from './capture-files.js';
import { captureCall } from './captured-call.js';

const BACK = { from: 2, to: 1, ports: [5004, 4000] };
const OBSERVING = { breakers: { observeOnly: true } };
const isReturning = (packet) => packet.from === 2;
const streamOf = async (packets, options) => (await inspect(pcap(packets), options)).streams[0];

function callOver(path, options, durationMs = 10_000) {
  const call = captureCall({ path, bitsPerSecond: 500e3, sender: OBSERVING, ...options });
  call.clock.advance(durationMs);
  return call;
}

describe.each(['ccfb', 'ecn'])('%s feedback', (feedback) => {
  const both = { feedback, ecn: { method: 'leap' } };
  const marksOver = async (middlebox) =>
    (await streamOf(callOver({ middlebox }, { both }).packets)).feedback.marks;

  it("gives the path's round trip, and the receiver's counts", async () => {
    let marked = 0;
    const middlebox = ({ ecn }) => {
      if (ecn === Ecn.NotEct || ++marked > 100) return ecn;
      return marked % 20 === 5 ? undefined : marked % 10 === 0 ? Ecn.Ce : ecn;
    };
    expect(await streamOf(callOver({ middlebox }, { both }).packets)).toMatchObject({
      lost: 0,
      rtcp: 'readable',
      rttMs: { mean: expect.closeTo(40, -0.5) },
      feedback: { lost: 5, ce: 10, marks: { agrees: true, markedCe: 10 } },
      breakers: [],
    });
  });

  it('agrees over a path that loses, copies and reorders, wherever the capture starts', async () => {
    const { packets } = callOver({ loss: 0.03, duplication: 0.03, jitterMs: 50 }, { both });
    for (const start of [0, 101, 302, 503])
      expect((await streamOf(packets.slice(start))).feedback.marks).toMatchObject({ agrees: true });
  });

  it('shows a path that clears marks', async () => {
    const marks = await marksOver(() => Ecn.NotEct);
    expect(marks).toMatchObject({ agrees: false, changed: 0 });
    expect(marks.cleared).toBeGreaterThan(0);
  });

  it('shows a path that changes marks', async () => {
    expect(await marksOver(({ ecn }) => ecn && Ecn.Ect1)).toMatchObject({ agrees: false, cleared: 0 });
  });

  it('shows a receiver that hides CE', async () => {
    const { packets } = callOver({}, { both });
    for (const packet of packets.filter(({ ecn }) => ecn).slice(50, 57)) packet.ecn = Ecn.Ce;
    expect((await streamOf(packets)).feedback.marks).toMatchObject({ agrees: false, changed: 7 });
  });
});

function firstVerdict(packets) {
  const breaker = new CircuitBreaker();
  for (const packet of packets) {
    const { payload, atMs } = packet;
    const verdicts = breaker.nextDeadline <= atMs ? breaker.poll(breaker.nextDeadline) : [];
    if (isReturning(packet)) verdicts.push(...breaker.receivedRtcp(payload, atMs));
    else if (payload[1] >= 192 && payload[1] <= 223) breaker.sentRtcp(payload, atMs);
    else breaker.sentRtp(payload, atMs);
    if (verdicts.length > 0) return verdicts[0];
  }
}

describe('breakers', () => {
  it.each([
    ['rtcp-timeout', (call) => Object.assign(call.backward.conditions, { loss: 1 })],
    [
      'media-timeout',
      (call) =>
        Object.assign(call.forward.conditions, {
          middlebox: ({ bytes, ecn }) => (bytes[1] >= 192 && bytes[1] <= 223 ? ecn : undefined),
        }),
    ],
    ['congestion', (call) => Object.assign(call.forward.conditions, { bitsPerSecond: 100e3, queueMs: 500 })],
  ])('%s trips when a CircuitBreaker at the sender does', async (breaker, breakPath) => {
    const call = callOver({}, {}, 5000);
    breakPath(call);
    call.clock.advance(30_000);
    const own = firstVerdict(call.packets);
    expect(own.breaker).toBe(breaker);
    expect((await streamOf(call.packets)).breakers).toMatchObject([
      { breaker, atMs: expect.closeTo(own.at - call.packets[0].atMs, 0) },
    ]);
  });

  it('takes packets that the capture lacks to have been sent', async () => {
    // At 25% loss and 400 ms, RFC 8083 §4.3 allows 61 packets a second. The capture has over twice as many.
    let passed = 0;
    const middlebox = ({ bytes, ecn }) =>
      (bytes[1] >= 192 && bytes[1] <= 223) || ++passed % 4 > 0 ? ecn : undefined;
    const { packets } = callOver({ delayMs: 380, middlebox }, { bitsPerSecond: 2e6 }, 30_000);
    let seen = 0;
    const beyondTheLoss = packets.filter(
      ({ payload }) => (payload[1] >= 192 && payload[1] <= 223) || ++seen % 4 > 0,
    );
    for (const capture of [packets, beyondTheLoss])
      expect((await streamOf(capture)).breakers).toMatchObject([
        { breaker: 'congestion', loss: expect.closeTo(0.25, 1) },
      ]);
  });

  it('usability trips only with limits', async () => {
    const { packets } = callOver({}, {}, 15_000);
    expect((await streamOf(packets, { usability: { maxRttMs: 50 } })).breakers).toEqual([]);
    expect((await streamOf(packets, { usability: { maxRttMs: 30 } })).breakers).toMatchObject([
      { breaker: 'usability' },
    ]);
  });

  it('are not judged where the capture has no RTCP', async () => {
    expect(await streamOf(voice(range(1000)))).toMatchObject({ rtcp: 'none', breakers: null });
  });

  it('do not take reports that the snap length cut for silence', async () => {
    const { packets } = callOver({}, { both: { reducedSize: false } }, 20_000);
    const padded = packets.map((packet) =>
      isReturning(packet)
        ? {
            ...packet,
            payload: Buffer.concat([packet.payload, hex('80cc0040')], packet.payload.length + 260),
          }
        : packet,
    );
    expect(await inspect(pcap(padded, { snap: 200 }))).toMatchObject({
      streams: [{ rtcp: 'readable', feedback: null, breakers: [] }],
      warnings: [{ code: 'rtcp-cut' }],
    });
  });
});

describe('RTCP', () => {
  it.each([
    ['the next ports', [4001, 5005]],
    ['unrelated ports', [7000, 8000]],
  ])('is found on %s', async (_, ports) => {
    const moved = callOver().packets.map((packet) => {
      if (packet.payload[1] < 192 || packet.payload[1] > 223) return packet;
      return { ...packet, ports: isReturning(packet) ? ports.toReversed() : ports };
    });
    expect(await streamOf(moved)).toMatchObject({ feedback: { marks: { agrees: true } }, breakers: [] });
  });

  // RFC 3711 §3.4 and RFC 7714 §9: the E flag and index, with the tag after or before it.
  it.each([
    ['an 80-bit tag', '80000001 00112233445566778899'],
    ['a 32-bit tag', '80000001 00112233'],
    ['GCM', '00112233445566778899aabbccddeeff 80000001'],
  ])('is seen to be encrypted with %s, even where the cipher text names the stream', async (_, trailer) => {
    const reports = range(20).map((i) => {
      const cipherText = createHash('sha1').update(`${i}`).digest();
      return {
        atMs: 20_000,
        ...BACK,
        payload: Buffer.concat([hex('81c90007 00000009 00000007'), cipherText, hex(trailer)]),
      };
    });
    expect(await inspect(pcap([...voice(range(1000)), ...reports]))).toMatchObject({
      streams: [{ rtcp: 'encrypted', feedback: null, rttMs: null, breakers: null }],
      rtcp: { readable: 0, encrypted: 20 },
    });
  });
});

/** RFC 3550 §6.4.2, about the stream of `voice`. */
function receiverReport(atMs, { fraction = 0, cumulative, highest, reporter = 9 }, tail = '') {
  const block = pack([
    [4, reporter],
    [4, 7],
    [1, fraction],
    [3, cumulative],
    [4, highest],
    [12, 0],
  ]);
  return { atMs, ...BACK, payload: Buffer.concat([hex('81c90007'), block, hex(tail)]) };
}

describe('RTCP that is authenticated and not encrypted', () => {
  const SDES = '81ca0002 00000009 01016100';
  it.each(
    [
      ['an 80-bit tag', '00000001 99112233445566778899'],
      ['a 32-bit tag', '00000001 99112233'],
      ['GCM', '99112233445566778899aabbccddeeff 00000001'],
    ].flatMap(([name, trailer]) => [
      [`alone, with ${name}`, trailer],
      [`in a compound, with ${name}`, SDES + trailer],
    ]),
  )('is read %s', async (_, tail) => {
    const reports = [0, 4].map((cumulative, i) =>
      receiverReport(1000 * (i + 1), { cumulative, highest: 50 * i + 45 }, tail),
    );
    expect(await inspect(pcap(byTime(voice(range(150)), reports)))).toMatchObject({
      streams: [{ rtcp: 'readable', feedback: { lost: 4 } }],
      rtcp: { readable: 2, malformed: 0, encrypted: 0 },
    });
  });

  it('is still malformed where a packet overruns the datagram', async () => {
    const report = receiverReport(1000, { cumulative: 0, highest: 45 }, `${SDES} 81cb0009 00000009`);
    expect((await inspect(pcap([...voice(range(50)), report]))).rtcp).toMatchObject({ malformed: 1 });
  });
});

describe('reported loss', () => {
  const judgeWith = (...reports) =>
    judge(
      pcap(
        byTime(
          voice(range(500, 1000)),
          reports.map((report) => receiverReport(20 * (report.highest - 998), report)),
        ),
      ),
    );

  it('leaves out what was lost before the capture', async () => {
    const first = { cumulative: 120, highest: 1149 };
    expect(await judgeWith(first, { cumulative: 120, highest: 1399 })).toMatchObject({
      headline: 'No packet was lost.',
      streams: [{ feedback: { lost: 0 } }],
    });
    const { streams } = await judgeWith(first, { fraction: 10, cumulative: 130, highest: 1399 });
    expect(streams).toMatchObject([{ feedback: { lost: 10 } }]);
  });

  it('counts a first report whose loss all lies in the capture', async () => {
    const { streams } = await judgeWith({
      fraction: Math.floor((256 * 10) / 250),
      cumulative: 10,
      highest: 1249,
    });
    expect(streams).toMatchObject([{ feedback: { lost: 10 } }]);
  });

  it('does not guess at a first report that straddles the start', async () => {
    expect(await judgeWith({ fraction: 64, cumulative: 120, highest: 1049 })).toMatchObject({
      headline: expect.stringMatching(/25\.0% loss.*cannot tell/),
      streams: [{ feedback: { lost: 0 } }],
    });
  });

  it("keeps two receivers' counters apart", async () => {
    const reports = range(6).map((i) => ({
      reporter: i % 2,
      cumulative: i % 2 ? 300 : 5,
      highest: 1100 + 50 * i,
    }));
    expect((await judgeWith(...reports)).streams).toMatchObject([{ feedback: { lost: 0 } }]);
  });
});

describe("a capture with the sender's RTCP alone", () => {
  const outgoing = callOver({}, { bitsPerSecond: 20e3 }, 20_000).packets.filter(
    (packet) => !isReturning(packet),
  );

  it('cannot judge the RTCP timeout, and says so', async () => {
    expect(await judge(pcap(outgoing))).toMatchObject({
      headline: 'The capture has nothing from 192.0.2.2, so the RTCP timeout cannot be judged.',
      streams: [{ breakers: null }],
      warnings: [{ code: 'one-direction' }],
    });
  });

  it.each([
    ['RTP', voice(range(5), { ...BACK, header: { ssrc: 8 } })],
    ['ICMP', [{ atMs: 0, frame: ipPacket({ ...BACK, protocol: 1, body: hex('03030000 00000000') }) }]],
  ])('judges it where %s shows that the way back is captured', async (_, returning) => {
    expect((await judge(pcap(byTime(outgoing, returning)))).text).toContain('Tripped by rtcp-timeout');
  });
});
