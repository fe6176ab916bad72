import { once } from 'node:events';
import { describe, expect, it } from 'vitest';
import { PreciseTimer } from '../../src/driver/precise-timer.js';
import { ArrivalClock } from '../../src/socket/native/arrival-clock.js';
import { PEER_CACHE_SIZE } from '../../src/socket/peer.js';
import { batchSocket, collect } from './support.js';

const peerOf = (from, to, host = '127.0.0.1') => from.peer(to.address().port, host);

describe.each([true, false])('with offload %s', (offload) => {
  it.each([
    ['200 tiny datagrams', Array(200).fill(3), () => 1],
    ['a burst of 42 kB', Array(35).fill(1200), () => 1],
    ['more than a train holds', Array(60).fill(1200), () => 2],
    ['changing sizes', [9, 9, 4, 4, 9, 0, 0, 9, 65507, 1], () => 1],
    ['changing marks', Array(24).fill(100), (i) => (i >> 1) % 4],
  ])('keeps the bytes, order and marks of %s', async (_, sizes, mark) => {
    const [from, to] = [batchSocket({ offload }), batchSocket({ offload })];
    const datagrams = sizes.map((size, i) => [Buffer.alloc(size, i), mark(i)]);
    for (const [bytes, ecn] of datagrams) from.send(bytes, peerOf(from, to), ecn);
    const arrived = await collect(to, sizes.length);
    expect(arrived.map(({ bytes, ecn }) => [bytes, ecn])).toEqual(datagrams);
  });

  it('keeps interleaved sockets and peers apart, and a failure costs no other datagram', async () => {
    const [a, b, x, y] = [1, 2, 3, 4].map(() => batchSocket({ offload }));
    const reused = Buffer.alloc(1);
    const failure = once(a, 'error');
    for (let i = 0; i < 8; i++) {
      (i % 2 ? b : a).send(reused.fill(i), peerOf(a, i < 4 ? x : y));
      if (i === 4) a.send(Buffer.alloc(65508), peerOf(a, x));
    }
    const arrived = await Promise.all([collect(x, 4), collect(y, 4)]);
    expect(arrived.flat().map(({ bytes }) => bytes[0])).toEqual([0, 2, 1, 3, 4, 6, 5, 7]);
    expect((await failure)[0]).toMatchObject({ code: 'EMSGSIZE', peer: { key: peerOf(a, x).key } });
  });
});

it.each([
  ['IPv4', '127.0.0.1', ['127.0.0.1']],
  ['IPv6 and IPv4 from a dual-stack socket', '::', ['::1', '127.0.0.1']],
])('keeps each mark once another has become the usual one, over %s', async (_, address, hosts) => {
  const [from, to] = [batchSocket({ address }), batchSocket({ address })];
  for (const usual of [1, 2, 0]) {
    for (let round = 0; round < 20; round++) {
      for (let i = 0; i < 32; i++) from.send(Buffer.alloc(1), peerOf(from, to, hosts[0]), usual);
      await collect(to, 32);
    }
    for (const host of hosts) {
      for (const mark of [0, 1, 2, 3]) from.send(Buffer.alloc(1), peerOf(from, to, host), mark);
      expect((await collect(to, 4)).map(({ ecn }) => ecn)).toEqual([0, 1, 2, 3]);
    }
  }
});

it('reports the failure of an answer, and delivers the answers around it', async () => {
  const [client, server] = [batchSocket(), batchSocket()];
  server.on('batch', (batch) => {
    for (const size of [1, 65508, 2]) server.send(Buffer.alloc(size), batch.peer(0));
  });
  const failure = once(server, 'error');
  client.send(Buffer.alloc(1), peerOf(client, server));
  expect((await collect(client, 2)).map(({ bytes }) => bytes.length)).toEqual([1, 2]);
  expect((await failure)[0]).toMatchObject({ code: 'EMSGSIZE', peer: { port: client.address().port } });
});

it('stamps arrival, not delivery, and sends before it closes', async () => {
  const [from, to] = [batchSocket(), batchSocket({ address: '::' })];
  const key = `127.0.0.1:${from.address().port}`;
  const before = performance.now();
  from.send(Buffer.alloc(1), peerOf(from, to));
  from.close();
  const [{ at, peer }] = await collect(to, 1);
  expect(at).toBeGreaterThan(before - 0.1);
  expect(at).toBeLessThanOrEqual(performance.now());
  expect(peer).toMatchObject({ address: '::ffff:127.0.0.1', family: 'IPv6', key });
});

it('bounds its peers, and an evicted one stays usable', async () => {
  const socket = batchSocket();
  const self = peerOf(socket, socket);
  expect(peerOf(socket, socket)).toBe(self);
  for (let i = 0; i < 8 * PEER_CACHE_SIZE; i++) socket.peer(1 + (i % 0xffff), `127.0.1.${i >> 16}`);
  socket.send(Buffer.alloc(1), self);
  const [{ peer }] = await collect(socket, 1);
  expect(peer).not.toBe(self);
  expect(peer.key).toBe(self.key);
});

it('throws coded errors', () => {
  const socket = batchSocket();
  expect(() => batchSocket({ port: socket.address().port })).toThrow('EADDRINUSE');
  expect(() => socket.peer(1, 'localhost')).toThrow('numeric');
  expect(() => socket.send(Buffer.alloc(1), peerOf(socket, socket), 4)).toThrow('ecn must be');
});

it.runIf(process.platform === 'linux')('shares a port, and counts what the kernel dropped', () => {
  const socket = batchSocket({ reusePort: true, recvBufferSize: 1, offload: false });
  batchSocket({ reusePort: true, port: socket.address().port }).close();
  expect(socket.kernelDrops).toBe(0);
  for (let i = 0; i < 20; i++) socket.send(Buffer.alloc(1200), peerOf(socket, socket));
  return expect.poll(() => socket.kernelDrops, { timeout: 30_000 }).toBeGreaterThan(0);
});

it.each([
  [1, false],
  [64, false],
  [64, true],
])(
  'lets a timer run beside a socket that always has %d waiting, with offload %s',
  async (waiting, offload) => {
    const socket = batchSocket({ offload });
    const echo = (count) => {
      for (let i = 0; i < count; i++) socket.send(Buffer.alloc(1), peerOf(socket, socket));
    };
    socket.on('batch', (batch) => echo(batch.count));
    echo(waiting);
    await once(socket, 'batch');
    await expect(new Promise((done) => setTimeout(done, 1, 'ran'))).resolves.toBe('ran');
  },
);

it.each([3_600_000, -3_600_000])(
  'converts stamps from both sides of a %d ms step of the wall clock',
  (step) => {
    const clock = new ArrivalClock(1e12, 0);
    clock.synchronize(1e12 + 100 + step, 100, true);
    expect([1e12 + 40, 1e12 + 60 + step, Number.NaN].map((stamp) => clock.convert(stamp))).toEqual([
      40, 60, 100,
    ]);
  },
);

it('fires a precise timer at its last deadline, never early', async () => {
  const elapsedMs = await new Promise((done) => {
    const timer = new PreciseTimer(() => {
      timer.close();
      done(performance.now() - start);
    });
    timer.arm(0);
    const start = performance.now();
    timer.arm(2.5);
  });
  expect(elapsedMs).toBeGreaterThanOrEqual(2.5);
});
