import { createHash } from 'node:crypto';
import { describe, expect, it } from 'vitest';
import { hex, inspect, judge, onTime, pack, pcap, range, rtp, voice } from './capture-files.js';

const streamsIn = async (packets, options) => (await inspect(pcap(packets), options)).streams;
const noise = (seed) => createHash('sha512').update(`${seed}`).digest();

describe('a stream', () => {
  it('counts loss, duplicates and reordering across a wrap, from its first packet', async () => {
    const sequences = [65533, 65533, 65535, 65534, 0, 3, 2, 4, 4, 7];
    const packets = voice(sequences).map((packet, i) => ({ ...packet, ecn: i % 4 }));
    expect(await streamsIn(packets)).toMatchObject([
      { packets: 10, lost: 3, duplicates: 2, reordered: 2, notEct: 3, ect1: 3, ect0: 2, ce: 2 },
    ]);
  });

  it('has the rate of G.711 with its RTP header', async () => {
    expect(await streamsIn(voice(range(50)))).toMatchObject([{ bitsPerSecond: 68_800, maxJitterMs: 0 }]);
  });

  it.each([200, 1200])('takes apart bursts of %i-byte packets that offload has joined', async (bytes) => {
    const bursts = range(100).map((i) => ({
      atMs: 20 * i,
      ecn: 2,
      payload: Buffer.concat(range(3).map((j) => rtp({ sequence: 3 * i + j, bytes: j < 2 ? bytes : 50 }))),
    }));
    expect(await streamsIn(bursts)).toMatchObject([
      { packets: 300, lost: 0, ect0: 300, bytes: 100 * (2 * bytes + 50) },
    ]);
  });

  it.each([
    ['in order', [[0, 1], [2]], 0],
    ['reversed', [[1, 0], [2]], 0],
    ['with a gap', [[0, 2], [1]], 0],
    ['behind a later packet', [[2], [0, 1]], 0],
    ['with a copy', [[0, 0], [1], [2]], 1],
  ])("takes apart a relay's first burst late in a call, %s", async (_, datagrams, duplicates) => {
    const late = datagrams.map((steps, i) => ({
      atMs: 10_000 + i,
      payload: Buffer.concat(steps.map((step) => rtp({ sequence: 500 + step }))),
    }));
    const packets = [...voice(range(500)), ...late, ...voice(range(10, 503), { startMs: 10_060 })];
    expect(await streamsIn(packets)).toMatchObject([{ packets: 513 + duplicates, lost: 0, duplicates }]);
  });

  it.each([200, 1000])(
    'does not count as lost what cut bursts of %i-byte packets may hold',
    async (bytes) => {
      const bursts = range(8).map((i) => ({
        atMs: 20 * i,
        payload: Buffer.concat(range(5).map((j) => rtp({ sequence: 5 * i + j, bytes }))),
      }));
      expect(await judge(pcap(bursts, { snap: 128 }))).toMatchObject({
        headline: expect.stringMatching(/snap length cut offloaded bursts.*loss cannot be told/),
        streams: [{ lost: 0 }],
        warnings: [{ code: 'loss-unknown' }],
      });
    },
  );

  it('counts the loss of single packets that a snap length has cut', async () => {
    const packets = onTime(range(99).filter((sequence) => sequence % 5 !== 4));
    expect(await inspect(pcap(packets, { snap: 64 }))).toMatchObject({
      streams: [{ lost: 19 }],
      warnings: [],
    });
  });

  it('tells a long outage from a restart by its timestamps', async () => {
    const video = (sequences, timeOf) =>
      sequences.map((sequence, i) => ({
        atMs: timeOf(sequence, i),
        payload: rtp({ sequence, payloadType: 96, timestamp: 90 * timeOf(sequence, i) }),
      }));
    const sequences = [...range(200), ...range(200, 4200)];
    expect(await streamsIn(video(sequences, (sequence) => sequence))).toMatchObject([{ lost: 4000 }]);
    expect(await streamsIn(video(sequences, (_, i) => i))).toMatchObject([{ lost: 0 }]);
  });

  it('is one SSRC on one 5-tuple', async () => {
    const others = [{ ports: [4002, 5004] }, { to: 3 }, { header: { ssrc: 8 } }];
    const packets = [{}, ...others].flatMap((fields) => voice(range(5), fields));
    expect((await streamsIn(packets)).map((stream) => stream.packets)).toEqual([5, 5, 5, 5]);
    expect(await streamsIn(packets, { ssrc: 8 })).toMatchObject([{ ssrc: 8 }]);
  });
});

describe('jitter', () => {
  // Every other packet is 4 ms late, so |D| is always 4 and RFC 3550's J tends to that.
  const wobbling = (clockRate, payloadType) =>
    range(300).map((sequence) => ({
      atMs: 20 * sequence + 4 * (sequence % 2),
      payload: rtp({ sequence, payloadType, timestamp: (sequence * clockRate) / 50 }),
    }));
  const maxJitterMs = expect.closeTo(4, 3);

  it.each([
    [8000, 8, 'payload-type'],
    [48_000, 111, 'estimate'],
    [44_100, 97, 'estimate'],
    [90_000, 96, 'estimate'],
  ])('at %i Hz', async (clockRate, payloadType, clockRateFrom) => {
    expect(await streamsIn(wobbling(clockRate, payloadType))).toMatchObject([
      { clockRate, clockRateFrom, maxJitterMs },
    ]);
  });

  it('is unknown at an unusual clock rate, until SDP in SIP tells it', async () => {
    const media = wobbling(12_000, 100);
    expect(await streamsIn(media)).toMatchObject([{ clockRate: null, meanJitterMs: null }]);
    const sdp =
      'v=0\r\nm=video 6000 RTP/AVP 100\r\na=rtpmap:100 VP8/90000\r\nm=audio 5004 RTP/AVP 100\r\na=rtpmap:100 SILK/12000\r\n';
    for (const start of ['INVITE sip:b@example.org SIP/2.0', 'SIP/2.0 200 OK']) {
      const sip = { atMs: 0, ports: [5060, 5060], payload: Buffer.from(`${start}\r\n\r\n${sdp}`) };
      expect(await streamsIn([sip, ...media])).toMatchObject([
        { clockRate: 12_000, clockRateFrom: 'sdp', maxJitterMs },
      ]);
    }
  });

  it.each([
    [8000, 0, 80_000_000],
    [48_000, 111, 80_000_000],
    [48_000, 111, -96_000],
    [8000, 0, 3200],
    [8000, 0, -800],
    [48_000, 111, 2880],
  ])(
    'at %i Hz is not raised by a jump in the timestamps (type %i, %i ticks)',
    async (clockRate, payloadType, jump) => {
      const packets = range(200).map((sequence) => ({
        atMs: 20 * sequence,
        payload: rtp({
          sequence,
          payloadType,
          timestamp: (sequence * clockRate) / 50 + (sequence < 30 ? 0 : jump),
        }),
      }));
      expect(await streamsIn(packets)).toMatchObject([{ clockRate, maxJitterMs: 0 }]);
    },
  );

  it.each([
    ['a delay that sets in', (sequence) => [20 * sequence + (sequence < 30 ? 0 : 320), sequence]],
    [
      'a queue that empties in a silence',
      (sequence) => (sequence < 30 ? [20 * sequence, sequence] : [20 * sequence + 80, sequence + 20]),
    ],
  ])('is raised by %s', async (_, timesOf) => {
    const packets = range(60).map((sequence) => {
      const [atMs, frames] = timesOf(sequence);
      return { atMs, payload: rtp({ sequence, timestamp: 160 * frames }) };
    });
    expect(await streamsIn(packets)).toMatchObject([{ maxJitterMs: expect.closeTo(320 / 16) }]);
  });

  // A queue that grows by 48/44.1 - 1 of the time makes one rate look exactly like the other.
  it.each([
    ['Opus, in its first seconds', 48_000, 960, 48 / 44.1 - 1, 3000],
    ['Opus, all through', 48_000, 960, 48 / 44.1 - 1, Infinity],
    ['AAC, in its first seconds', 48_000, 1024, 48 / 44.1 - 1, 3000],
    ['video, in its first seconds', 90_000, 3000, 90 / 48 - 1, 2000],
    ['video, all through', 90_000, 3000, 90 / 48 - 1, Infinity],
  ])('keeps its clock rate while a queue grows: %s', async (_, clockRate, ticks, growth, untilMs) => {
    const packets = range(600).map((sequence) => {
      const sentMs = (1000 * ticks * sequence) / clockRate;
      const payload = rtp({ sequence, payloadType: 96, timestamp: ticks * sequence, bytes: 12 });
      return { atMs: sentMs + growth * Math.min(sentMs, untilMs), payload };
    });
    expect(await streamsIn(packets)).toMatchObject([{ clockRate }]);
  });

  it('keeps its clock rate over a hold in which the timestamps stand still', async () => {
    const packets = range(400).map((sequence) => ({
      atMs: 20 * sequence + (sequence < 200 ? 0 : 8000),
      payload: rtp({ sequence, payloadType: 111, timestamp: 960 * sequence, bytes: 12 }),
    }));
    expect(await streamsIn(packets)).toMatchObject([{ clockRate: 48_000 }]);
  });

  it('leaves out key presses, whose timestamp stands still', async () => {
    const packets = voice(range(50));
    for (const sequence of range(10, 20))
      packets[sequence].payload = rtp({ sequence, payloadType: 101, timestamp: 3200 });
    expect(await streamsIn(packets)).toMatchObject([{ payloadTypes: [0, 101], maxJitterMs: 0 }]);
  });
});

describe('what is not RTP', () => {
  const dns = (i) =>
    Buffer.concat([
      pack([
        [2, 0x8000],
        [2, 0x8180 + (i % 4)],
      ]),
      hex('0001 0001 0000 0000'),
      noise(i),
    ]);
  it.each([
    ['DNS answers whose ID and flags look like it', dns, [53, 40000]],
    [
      'DNS queries on another port',
      (i) => Buffer.concat([noise(i).subarray(0, 2), hex('0100 0001 0000 0000 0000 00')]),
    ],
    [
      'QUIC long headers without the fixed bit',
      (i) => Buffer.concat([hex('80 00000001 08 0102030405060708'), noise(i)]),
    ],
    ['QUIC short headers', (i) => Buffer.concat([hex('41 0102030405060708'), noise(i)])],
    ['STUN', (i) => Buffer.concat([hex('0001 0000 2112a442'), noise(i).subarray(0, 12)])],
    [
      'ESP',
      (i) =>
        Buffer.concat([
          hex('80001234'),
          pack([
            [4, i],
            [4, 0],
          ]),
          noise(i),
        ]),
    ],
    ['noise with a fixed type and SSRC', (i) => noise(i).fill(0x80, 0, 1).fill(0, 1, 2).fill(1, 8, 12)],
    ['noise', noise],
  ])('%s', async (_, payloadOf, ports) => {
    const inspection = await inspect(
      pcap(range(2000).map((i) => ({ atMs: i, ports, payload: payloadOf(i) }))),
    );
    expect(inspection).toMatchObject({ streams: [], rtcp: { readable: 0, encrypted: 0, malformed: 0 } });
  });
});

describe('limits', () => {
  const short = (ssrc, ports, count = 3) => voice(range(count), { ports, header: { ssrc, bytes: 12 } });

  it.each([
    [8192, (i) => short(1, [10_000 + i, 5004]), 6],
    [1024, (i) => short(i, undefined, 4), 8],
  ])('keeps %i streams and counts what it leaves out', async (limit, streamOf, leftOut) => {
    const { streams, warnings } = await inspect(pcap(range(limit + 2).flatMap(streamOf)));
    expect(streams).toHaveLength(limit);
    expect(warnings).toMatchObject([
      { code: 'too-many-streams', message: expect.stringContaining(`${leftOut} packets`) },
    ]);
  });

  it('finds a stream after a flood of flows that look like RTP once', async () => {
    const flood = range(33_000, 100).flatMap((ssrc) => short(ssrc, [1, 2], 1));
    expect(await inspect(pcap([...flood, ...voice(range(5))]))).toMatchObject({
      streams: [{ packets: 5 }],
      warnings: [{ code: 'too-many-flows' }],
    });
  });
});
