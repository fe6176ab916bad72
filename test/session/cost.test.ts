// What a peer's datagram costs, in work and in answers, follows its size and nothing that it claims.
import { describe, expect, it, onTestFinished } from 'vitest';
import { dice } from '../calls/dice.mjs';
import { numberedPacket, rtpPacket } from '../support/rtp.js';
import { startCountingSteps } from '../support/steps.js';

const stepsOf = startCountingSteps();
const { openPort, Session } = await import('../../src/index.js');
const { VirtualClock } = await import('../../src/testing/index.js');
const { batchSocket } = await import('../socket/support.js');

const OWN = [1, 2, 3, 4];
const MTU_BYTES = 1400;
const MAX_STEPS_PER_BYTE = 20;
const UDP_IP_BYTES = 28;
const times = (count, make) => Array.from({ length: count }, make).flat();
const halves = (high, low) => (high & 0xffff) * 0x10000 + (low & 0xffff);

/** RFC 3550 §6.1's header, and words. */
function rtcp(type, count, words) {
  const bytes = Buffer.alloc(4 + 4 * words.length);
  for (const [i, word] of [halves(0x8000 | (count << 8) | type, words.length), ...words].entries())
    bytes.writeUInt32BE(word >>> 0, 4 * i);
  return bytes;
}

/** Each makes a well-formed packet that claims what it can. `n` is a count of items that the packet really has. */
const KINDS = {
  RR: ({ who, block, n }) => rtcp(201, n, [who(), ...times(n, block)]),
  SR: ({ who, block, any, n }) => rtcp(200, n, [who(), ...times(5, any), ...times(n, block)]),
  SDES: ({ who, any, n }) =>
    rtcp(
      202,
      n,
      times(n, () => [who(), halves(0x0105, any()), (any() | 0x01010100) & ~0xff]),
    ),
  BYE: ({ who, n }) => rtcp(203, n, times(n, who)),
  APP: ({ who, any, n }) => rtcp(204, 0, [who(), 0x74657374, ...times(n, any)]),
  'ECN feedback': ({ who, own, number, any }) => rtcp(205, 8, [who(), own(), number(), ...times(4, any)]),
  'ECN summary': ({ who, own, any, block }, ssrc = who()) =>
    Buffer.concat([
      rtcp(201, 1, [ssrc, ...block()]),
      rtcp(207, 0, [ssrc, 0x0d000005, own(), ...times(4, any)]),
    ]),
  'RFC 8888': ({ who, own, number, any, n, draw }) => {
    const entry = () => draw.pick(0, 0, any() | 0x8000);
    return rtcp(205, 11, [
      who(),
      own(),
      halves(number(), 2 * n),
      ...times(n, () => halves(entry(), entry())),
      any(),
    ]);
  },
  'transport-cc': ({ who, own, number, any, draw }) => {
    // Runs of missing packets, and then one arrival with its delta.
    const runs = times(2 * draw.whole(0, 3) + 1, () => draw.pick(0x1fff, draw.whole(1, 0x1fff)));
    const chunks = [...runs, 0x2001];
    const words = times(chunks.length / 2, (_, i) => halves(chunks[2 * i], chunks[2 * i + 1]));
    const count = runs.reduce((sum, run) => sum + run, 1);
    return rtcp(205, 15, [who(), own(), halves(number() - count, count), any(), ...words, 0x01000000]);
  },
  NACK: ({ who, own, number, n }) =>
    rtcp(205, 1, [who(), own(), ...times(n + 1, () => halves(number(), 0xffff))]),
  PLI: ({ who, own }) => rtcp(206, 1, [who(), own()]),
  FIR: ({ who, own, any, n }) => rtcp(206, 4, [who(), 0, ...times(n + 1, () => [own(), any() & 0xff000000])]),
  REMB: ({ who, own, any }) => rtcp(206, 15, [who(), 0, 0x52454d42, halves(0x0108, any()), own()]),
};

/** The steps for each byte of a peer's RTCP, after the session has sent so many packets. */
async function stepsPerByte(seed, kinds, packets, datagramBytes) {
  const clock = new VirtualClock(seed);
  const draw = dice(new VirtualClock(seed));
  const controller = { targetBitsPerSecond: 1e9, pacingBitsPerSecond: 1e9, onFeedback() {} };
  const feedback = kinds.includes('transport-cc') ? 'transport-cc' : draw.pick('ccfb', 'ecn');
  const options = { clock, controller, feedback, repair: true, ssrc: 1, breakers: { observeOnly: true } };
  const session = new Session({ ecnMode: 'setread', send() {} }, options);
  const streams = OWN.map((ssrc) =>
    session.addStream({ ssrc, payloadType: 96, clockRate: 90_000, firstSequence: 0 }),
  );
  for (let i = 0; i < packets; i++, clock.advance(0.2))
    streams[i % OWN.length].send(Buffer.alloc(8), { timestamp: i });

  const any = () => draw.whole(0, 2 ** 32 - 1);
  const own = () => draw.pick(...OWN);
  const number = () => draw.whole(0, draw.pick(packets / OWN.length, packets, 0xffff));
  const who = () => draw.pick(9, draw.whole(10, 200), any());
  const block = () => [own(), any(), number(), any(), any(), any()];
  const datagrams = times(Math.ceil(130_000 / datagramBytes), () => {
    const parts = [];
    for (let bytes = 0; bytes < datagramBytes; bytes += parts.at(-1).length)
      parts.push(
        KINDS[draw.pick(...kinds)]({
          draw,
          any,
          own,
          number,
          who,
          block,
          n: draw.pick(0, 1, draw.whole(0, 31)),
        }),
      );
    return Buffer.concat(parts);
  });
  const steps = await stepsOf(() => {
    for (const datagram of datagrams) session.receive(datagram);
  });
  expect(session.getStats().transport.malformed).toBe(0);
  return steps / Buffer.concat(datagrams).length;
}

describe('the work on RTCP', () => {
  const mixes = [
    ...Object.keys(KINDS).map((kind) => [kind, [kind]]),
    ['all kinds together', Object.keys(KINDS)],
  ];

  it.each(mixes)(
    'follows the size of %s, whatever was sent before and however it is cut up',
    async (name, kinds) => {
      const seed = name.length + name.charCodeAt(0);
      const figures = [
        await stepsPerByte(seed, kinds, 200, MTU_BYTES),
        await stepsPerByte(seed + 1, kinds, 20_000, MTU_BYTES),
        await stepsPerByte(seed + 2, kinds, 20_000, 64_000),
      ];
      expect(Math.min(...figures)).toBeGreaterThan(0);
      expect(Math.max(...figures)).toBeLessThan(MAX_STEPS_PER_BYTE);
    },
  );

  it.each(['RR', 'RTP'])("is the same for a stranger's %s, however many calls the port has", async (kind) => {
    async function stepsWith(calls) {
      const port = openPort({ address: '127.0.0.1', recvBufferSize: 1 << 20 });
      onTestFinished(() => port.close());
      for (let i = 0; i < calls; i++)
        port.createSession({
          remote: { address: '127.0.0.1', port: 1 + i },
          latch: true,
          rtcpBitsPerSecond: { senders: 0, receivers: 0 },
        });
      const stranger = batchSocket();
      const to = stranger.peer(port.address().port, '127.0.0.1');
      const heard = new Promise((resolve) => port.once('datagram', resolve));
      return stepsOf(async () => {
        for (let i = 0; i < 200; i++)
          stranger.send(
            kind === 'RR' ? rtcp(201, 0, [i >> 1]) : rtpPacket({ ssrc: i >> 1, sequence: i }),
            to,
          );
        stranger.send(Buffer.alloc(20), to);
        await heard;
      });
    }
    const [few, many] = [await stepsWith(100), await stepsWith(1000)];
    expect(many).toBeLessThan(2 * few);
  });
});

it.each([
  ['NACKs', { repair: true, feedback: 'none' }],
  ['RFC 8888 feedback', { feedback: 'ccfb' }],
  ['transport-cc', { feedback: 'transport-cc', transportCc: { id: 3 } }],
  ['ECN feedback', { feedback: 'ecn' }],
  ['all together', { repair: true, feedback: 'ccfb', latencyMs: 1000 }],
])('answers tiny packets that claim long gaps with few bytes of %s', (_, options) => {
  for (let seed = 1; seed <= 10; seed++) {
    const clock = new VirtualClock(seed);
    const draw = dice(clock);
    const bytes = { received: 0, sent: 0 };
    const send = ({ length }) => {
      bytes.sent += length + UDP_IP_BYTES;
    };
    const session = new Session({ ecnMode: 'setread', send }, { clock, ...options });
    const [gap, gapMs, ssrcs] = [
      draw.pick(999, 2900, draw.whole(2, 3000)),
      draw.logBetween(1, 100),
      draw.whole(1, 16),
    ];
    for (let i = 0; i < 1000; i++, clock.advance(gapMs)) {
      const round = Math.floor(i / ssrcs);
      const sequence = round < 2 ? round : gap * round;
      const packet = numberedPacket(gap * i, {
        ssrc: i % ssrcs,
        sequence,
        timestamp: 90 * clock.now(),
        bytes: 20,
      });
      session.receive(packet, { ecn: 0 });
      bytes.received += packet.length + UDP_IP_BYTES;
    }
    clock.advance(2000);
    expect(bytes.sent / bytes.received).toBeLessThan(5);
  }
});
