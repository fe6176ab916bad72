import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import {
  byTime,
  fragments,
  hex,
  inspect,
  ipPacket,
  judge,
  LOSSY,
  onTime,
  pack,
  pcap,
  pcapng,
  range,
  u16,
} from './capture-files.js';
import { captureCall } from './captured-call.js';
import { WRAPPERS } from './wrappers.js';

const STREAM = { ssrc: 7, packets: 97, lost: 3, duplicates: 0, reordered: 0 };
const framed = (linkType, headerOf) => (packets) =>
  pcap(
    packets.map((packet) => ({
      ...packet,
      frame: Buffer.concat([headerOf(packet.on ?? 0), ipPacket(packet)]),
    })),
    { linkType },
  );
const withNames = (packets) => pcapng(packets, { interfaces: ['eth0', 'eth1', 'eth2'] });

/** Ways to capture at two points, and what the two are then called. */
const WAYS = {
  'Linux cooked v2': [
    framed(276, (on) =>
      Buffer.concat([
        hex('0800 0000'),
        pack([[4, 2 + on]]),
        hex('0001'),
        Buffer.of(4 * on, 6),
        Buffer.alloc(8),
      ]),
    ),
    'interface 2 and interface 3',
  ],
  'Linux cooked v1': [
    framed(113, (on) => Buffer.concat([u16(4 * on), hex('0001 0006 0000000000000000 0800')])),
    'the way in and the way out',
  ],
  pcapng: [withNames, 'eth0 and eth1'],
  "pcapng's directions": [
    (packets) => pcapng(packets.map(({ on = 0, ...packet }) => ({ ...packet, flags: 1 + on }))),
    'the way in and the way out',
  ],
  'a mirror port with two VLANs': [
    framed(1, (on) => Buffer.concat([Buffer.alloc(12), hex('8100'), u16(10 + on), hex('0800')])),
    'VLAN 10 and VLAN 11',
  ],
};

const later = (sequences, fields) => onTime(sequences, { on: 1, startMs: 0.02, ecn: 2, ...fields });
const earlier = (sequences) => onTime(sequences, { ecn: 2 });

describe.each(Object.entries(WAYS))('two points of capture, by %s', (_, [write, names]) => {
  it('count a packet once', async () => {
    const { streams, warnings } = await inspect(write(byTime(earlier(LOSSY), later(LOSSY))));
    expect([streams, warnings]).toMatchObject([[{ ...STREAM, ect0: 97 }], []]);
    expect(streams[0]).not.toHaveProperty('interface');
  });

  it('show where marks are cleared', async () => {
    expect(await judge(write(byTime(earlier(LOSSY), later(LOSSY, { ecn: 0 }))))).toMatchObject({
      level: 'bad',
      headline: `The marks are cleared between ${names}.`,
      text: expect.stringContaining('1 stream, 97 packets, 3 lost'),
      streams: [
        { ...STREAM, ect0: 97 },
        { ...STREAM, notEct: 97 },
      ],
    });
  });

  it('show where packets are lost', async () => {
    const passing = range(100).filter((sequence) => sequence % 5 !== 2);
    expect(await judge(write(byTime(earlier(range(100)), later(passing))))).toMatchObject({
      headline: `Stream 0x00000007 lost 20.0% of its packets (20) between ${names}.`,
      streams: [
        { packets: 100, lost: 0 },
        { packets: 80, lost: 20 },
      ],
    });
  });
});

describe('several points of capture', () => {
  const judgeAt = (...lists) => judge(withNames(byTime(...lists)));

  it('are numbered as Linux numbers its interfaces', async () => {
    const [write] = WAYS['Linux cooked v2'];
    const { streams } = await inspect(write(byTime(earlier(LOSSY), later(LOSSY, { ecn: 0 }))));
    expect(streams).toMatchObject([{ interface: 2 }, { interface: 3 }]);
  });

  it('agree where the capture begins and ends with a packet between them', async () => {
    expect((await judgeAt(earlier(LOSSY.slice(1)), later(LOSSY.slice(0, -1)))).streams).toMatchObject([
      { packets: 96, lost: 3 },
    ]);
  });

  it("keep the network's own duplicates", async () => {
    const sequences = [...range(10), 9, ...range(10, 10)];
    expect((await judgeAt(earlier(sequences), later(sequences))).streams).toMatchObject([
      { packets: 21, duplicates: 1 },
    ]);
  });

  it.each([
    ['take turns, as in a bond', (sequence) => sequence % 2],
    ['follow one another, as in a failover', (sequence) => Number(sequence > 40)],
    ['follow one another at the very end', (sequence) => Number(sequence > 98)],
  ])('make one stream where they %s', async (_, interfaceOf) => {
    const packets = earlier(LOSSY).map((packet, i) => ({ ...packet, on: interfaceOf(LOSSY[i]) }));
    expect((await judgeAt(packets)).streams).toMatchObject([STREAM]);
    expect((await judgeAt(packets, later(LOSSY, { on: 2 }))).streams).toMatchObject([STREAM]);
  });

  it('find the one hop of several that changes marks', async () => {
    const { text } = await judgeAt(
      earlier(LOSSY),
      later(LOSSY),
      later(LOSSY, { on: 2, startMs: 1, ecn: 1, dscp: 8 }),
    );
    expect(text).toMatch(
      /^The marks are changed between eth1 and eth2\..*DSCP .* from 0 to 8 between eth1 and eth2/s,
    );
    expect(text).not.toContain('eth0 and');
  });

  it('take CE between them for a queue at work', async () => {
    const marked = later(range(100)).map((packet, i) => ({ ...packet, ecn: i % 10 ? 2 : 3 }));
    expect(await judgeAt(earlier(range(100)), marked)).toMatchObject({
      level: 'good',
      text: expect.stringContaining('A queue between eth0 and eth1 marked 10 of 100'),
    });
  });

  it('count all of a long outage between them', async () => {
    const header = { bytes: 12 };
    const passed = later([...range(100), ...range(100, 3500)], { header });
    expect((await judgeAt(onTime(range(3600), { ecn: 2, header }), passed)).headline).toContain(
      '(3400) between eth0 and eth1',
    );
  });

  it('tell when the later one falls silent', async () => {
    expect((await judgeAt(earlier(range(100)), later(range(60)))).headline).toMatch(
      /last 40 packets .* passed eth0 and not eth1/,
    );
  });

  it.each([-3000, -300, 3000])(
    'go by the hop limit where the later clock is off by %i ms',
    async (startMs) => {
      expect(
        await judgeAt(earlier(range(300)), later(range(300), { startMs, ecn: 0, hopLimit: 60 })),
      ).toMatchObject({
        headline: 'The marks are cleared between eth0 and eth1.',
        streams: [
          { packets: 300, ect0: 300 },
          { packets: 300, notEct: 300 },
        ],
      });
    },
  );

  it('are compared across a NAT', async () => {
    const outside = later(LOSSY, { from: 9, ports: [61_000, 5004], hopLimit: 63, ecn: 0 });
    expect((await judgeAt(earlier(LOSSY), outside)).headline).toBe(
      'The marks are cleared between eth0 and eth1.',
    );
  });

  it('count a packet once inside and outside its tunnel', async () => {
    const inside = earlier(LOSSY).map((packet) => ({ ...packet, frame: WRAPPERS.VXLAN(packet) }));
    const outside = later(LOSSY).map((packet) => ({ ...packet, frame: WRAPPERS.MPLS(packet) }));
    expect((await inspect(pcap(byTime(inside, outside), { linkType: 1 }))).streams).toMatchObject([STREAM]);
  });

  it('read RTCP once', async () => {
    const call = captureCall({ bitsPerSecond: 100e3, path: { loss: 0.05 } });
    call.clock.advance(3000);
    const once = await inspect(pcapng(call.packets));
    const twice = await judgeAt(
      call.packets,
      call.packets.map((packet) => ({ ...packet, on: 1 })),
    );
    expect(once.streams[0].feedback.lost).toBeGreaterThan(0);
    expect([twice.rtcp, twice.streams]).toEqual([once.rtcp, once.streams]);
  });

  it('agree where each writes its frames in batches, as dumpcap does', async () => {
    const call = captureCall({ bitsPerSecond: 3e6 });
    call.clock.advance(2000);
    const batchOf = ({ atMs, on = 0 }) => 2 * Math.floor((atMs + 150 * on) / 400) + on;
    const packets = [...call.packets, ...call.packets.map((packet) => ({ ...packet, on: 1 }))];
    const { streams } = await inspect(withNames(packets.sort((a, b) => batchOf(a) - batchOf(b))));
    expect(streams).toMatchObject([{ lost: 0, duplicates: 0 }]);
  });

  it('are suspected where nothing tells them apart', async () => {
    expect(await inspect(pcap(byTime(earlier(LOSSY), later(LOSSY))))).toMatchObject({
      streams: [{ duplicates: 97 }],
      warnings: [{ code: 'seen-twice' }],
    });
  });

  it('are suspected where doubled fragments leave only some packets twice', async () => {
    const frames = earlier(range(60)).flatMap((packet, i) => (i % 2 ? fragments(packet, i, 96) : packet));
    expect((await inspect(pcap(byTime(frames, frames)))).warnings).toMatchObject([{ code: 'seen-twice' }]);
  });

  // ARPHRD_ETHER and ARPHRD_NONE, both incoming.
  const onDevices = framed(113, (on) =>
    Buffer.concat([u16(0), u16(on ? 0xfffe : 1), hex('0006 0000000000000000 0800')]),
  );

  it('are not made by the kind of device in cooked v1, which the verdict tells of', async () => {
    expect(await judge(onDevices(byTime(earlier(LOSSY), later(LOSSY))))).toMatchObject({
      streams: [{ packets: 194, lost: 3, duplicates: 97 }],
      warnings: [{ code: 'seen-twice' }],
      text: expect.stringContaining('different kinds of device, so they may be one packet captured twice'),
    });
  });

  it('are not laid to kinds of device where each packet and its copy came on the same', async () => {
    const packets = [...earlier(range(50)), ...later(range(50, 50))];
    const { text } = await judge(onDevices(byTime(packets, packets)));
    expect(text).toContain('appears twice, so duplicates cannot be told');
  });

  it('count exactly what is lost and cleared between them, whatever the delay', async () => {
    const outcomes = fc.array(fc.constantFrom('passes', 'passes', 'lost', 'cleared'), {
      minLength: 10,
      maxLength: 60,
    });
    const property = fc.asyncProperty(outcomes, fc.integer({ min: 1, max: 900 }), async (some, startMs) => {
      const all = ['cleared', ...some, 'passes'];
      const count = (outcome) => all.filter((each) => each === outcome).length;
      const passed = later(range(all.length), { startMs })
        .map((packet, i) => ({ ...packet, ecn: all[i] === 'cleared' ? 0 : 2 }))
        .filter((_, i) => all[i] !== 'lost');
      const change = { lost: count('lost'), cleared: count('cleared'), gained: 0, unseenAtEnd: 0 };
      expect((await judgeAt(earlier(range(all.length)), passed)).streams).toMatchObject([
        { seenAt: 'eth0', packets: all.length, lost: 0 },
        { seenAt: 'eth1', lost: count('lost'), details: { before: { change } } },
      ]);
    });
    await fc.assert(property, { seed: 1, numRuns: 60 });
  });
});
