import { once } from 'node:events';
import { describe, expect, it } from 'vitest';
import { RECEIVE_SLOT_BYTES } from '../../src/addon/socket.js';
import { createSocket } from '../../src/socket/dgram/socket.js';
import { batchSocket, bound, collect } from '../socket/support.js';
import { describeWith } from '../support/prerequisite.js';

/** How many datagrams each message from the kernel held. Loopback hands a GSO train to a GRO socket whole. */
function watchTrains(socket) {
  const trains = [];
  socket.on('batch', ({ count, offsets }) => {
    for (const offset of offsets.subarray(0, count))
      trains.push(offset % RECEIVE_SLOT_BYTES === 0 ? 1 : trains.pop() + 1);
  });
  return trains;
}

const ROUTES = [
  ['IPv4', '127.0.0.1', '127.0.0.1', '127.0.0.1'],
  ['IPv6', '::1', '::1', '::1'],
  ['dual stack to IPv4', '::', '127.0.0.1', '127.0.0.1'],
  ['IPv4 to dual stack', '127.0.0.1', '::', '127.0.0.1'],
];

const BURSTS = [
  ['200 tiny datagrams at 64 segments', Array(200).fill(3), () => 1, [64, 64, 64, 8]],
  ['60 of 1200 bytes below 65,507 bytes', Array(60).fill(1200), () => 2, [54, 6]],
  ['a burst of 42 kB nowhere', Array(35).fill(1200), () => 3, [35]],
  ['where the mark changes', Array(8).fill(100), (i) => i >> 1, [2, 2, 2, 2]],
  ['after a shorter datagram, and before a longer', [9, 9, 4, 4, 4, 9, 0, 9], () => 1, [3, 2, 1, 1, 1]],
];

describeWith({ Linux: process.platform === 'linux' }, 'GSO and GRO', () => {
  describe.each(ROUTES)('over %s', (_, source, destination, host) => {
    describe.each([
      [true, true],
      [true, false],
      [false, true],
      [false, false],
    ])('with GSO %s and GRO %s', (gso, gro) => {
      it.each(BURSTS)('cuts %s, and keeps bytes, order and marks', async (_, sizes, mark, expected) => {
        const from = batchSocket({ address: source, offload: gso });
        const to = batchSocket({ address: destination, offload: gro });
        const trains = watchTrains(to);
        const sent = sizes.map((size, i) => [Buffer.alloc(size, i).toString('hex'), mark(i), 46]);
        from.setDscp(46);
        for (const [hex, ecn] of sent)
          from.send(Buffer.from(hex, 'hex'), from.peer(to.address().port, host), ecn);
        const arrived = await collect(to, sizes.length);
        expect(arrived.map(({ bytes, ecn, dscp }) => [bytes.toString('hex'), ecn, dscp])).toEqual(sent);
        expect(trains).toEqual(gso && gro ? expected : sizes.map(() => 1));
      });
    });
  });

  it('cuts a train where the destination changes', async () => {
    const [from, x, y] = [batchSocket(), batchSocket(), batchSocket()];
    const trains = [x, y].map(watchTrains);
    for (const to of [x, x, y, y, y, x])
      from.send(Buffer.alloc(9), from.peer(to.address().port, '127.0.0.1'));
    await Promise.all([collect(x, 3), collect(y, 3)]);
    expect(trains).toEqual([[2, 1], [3]]);
  });

  it.each([true, false])(
    'gives the drop-in socket its order, marks and errors with offload %s',
    async (offload) => {
      const open = () => bound(createSocket({ type: 'udp4', offload }));
      const [from, to] = [await open(), await open()];
      const sizes = [100, 100, 100, 65508, 100, 100, 100];
      const results = sizes.map(
        (size, i) =>
          new Promise((done) => {
            from.sendMarked(i >> 1, Buffer.alloc(size, i), to.address().port, (error, n) =>
              done(error?.code ?? n),
            );
          }),
      );
      const arrived = [];
      to.on('message', (message, { ecn }) => arrived.push([message, ecn]));
      while (arrived.length < 6) await once(to, 'message');
      expect(arrived).toEqual([0, 1, 2, 4, 5, 6].map((i) => [Buffer.alloc(100, i), i >> 1]));
      expect(await Promise.all(results)).toEqual(sizes.with(3, 'EMSGSIZE'));
    },
  );
});
