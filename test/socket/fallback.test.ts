// The sockets on node:dgram, as Bun and Windows have them. test:release runs those runtimes themselves.
import { once } from 'node:events';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { addon } from '../../src/addon/index.js';
import { PreciseTimer } from '../../src/driver/precise-timer.js';
import * as addressText from '../../src/socket/fallback/address-text.js';
import { createSocket } from '../../src/socket/index.js';
import { asIfOnBun, batchSocket, bound, collect } from './support.js';

const coded = (code) => expect.objectContaining({ code });

it('claims no marks, and refuses to set one', async () => {
  const socket = await bound(asIfOnBun(() => createSocket('udp4')));
  const batch = asIfOnBun(batchSocket);
  const { port } = socket.address();
  const requests = [
    () => socket.setEcn(1),
    () => socket.setDscp(46),
    () => socket.sendMarked(2, 'a', port),
    () => batch.send(Buffer.alloc(1), batch.peer(port, '127.0.0.1'), 1),
  ];
  for (const request of requests) expect(request).toThrow(coded('ERR_ECN_UNSUPPORTED'));
  expect([socket.ecnMode, batch.ecnMode]).toEqual([undefined, undefined]);

  socket.setEcn(0);
  socket.send('plain', port);
  const [message, rinfo] = await once(socket, 'message');
  expect([String(message), rinfo.ecn, rinfo.dscp]).toEqual(['plain', undefined, undefined]);
});

it('binds a batch socket at once, copies what it sends, and reaches both families', async () => {
  const socket = asIfOnBun(() => batchSocket({ address: '::' }));
  const { port } = socket.address();
  expect(() => asIfOnBun(() => batchSocket({ address: '::', port }))).toThrow(coded('EADDRINUSE'));
  const reused = Buffer.alloc(1);
  socket.send(reused.fill(1), socket.peer(port, '::1'));
  socket.send(reused.fill(2), batchSocket().peer(port, '127.0.0.1'));
  expect((await collect(socket, 2)).map(({ bytes, peer }) => [bytes[0], peer.key])).toEqual([
    [1, `[::1]:${port}`],
    [2, `127.0.0.1:${port}`],
  ]);
});

it('reports a failed send with its peer, and what node:dgram cannot do', async () => {
  const socket = asIfOnBun(() => batchSocket({ address: '0.0.0.0' }));
  const peer = socket.peer(socket.address().port, '127.0.0.1');
  // The second is larger than the queue, too.
  for (const size of [65508, 5_000_000]) {
    socket.send(Buffer.alloc(size), peer);
    expect((await once(socket, 'error'))[0]).toMatchObject({ code: 'EMSGSIZE', peer });
  }
  socket.send(Buffer.alloc(1), socket.peer(peer.port, peer.address, '127.0.0.1'));
  expect((await once(socket, 'error'))[0].code).toBe('ENOTSUP');
  expect(() => asIfOnBun(() => batchSocket({ dontFragment: true }))).toThrow(coded('ENOTSUP'));
});

it('has a timer that fires at its last deadline only', async () => {
  const fired = [];
  await new Promise((done) => {
    const [cancelled, timer] = asIfOnBun(() => [
      new PreciseTimer(() => fired.push('cancelled')),
      new PreciseTimer(done),
    ]);
    cancelled.arm(0);
    cancelled.arm(Number.POSITIVE_INFINITY);
    timer.arm(5);
    cancelled.unref();
  });
  expect(fired).toEqual([]);
});

it("reads and writes addresses as the system's inet_pton does", () => {
  const parse = (codec, text) => {
    const words = new Int32Array(6);
    return codec.parseAddress(text, words) && words;
  };
  const check = (text) => {
    const words = parse(addon(), text);
    expect(parse(addressText, text)).toEqual(words);
    if (words) expect(parse(addon(), addressText.formatAddress(words, false))).toEqual(words);
  };
  fc.assert(fc.property(fc.oneof(fc.ipV4(), fc.ipV6()), check), { seed: 1, numRuns: 500 });
  for (const text of ['', '::', '::ffff:1.2.3.4', 'localhost', '1.2.3', '1.2.3.4%1', ':::']) check(text);
  // RFC 5952 §4.2.3 and §4.3, with a zone.
  expect(addressText.formatAddress(parse(addressText, 'FE80:0:0:1:0:0:0:0AB%eth0'), true)).toBe(
    'fe80:0:0:1::ab%eth0',
  );
});
