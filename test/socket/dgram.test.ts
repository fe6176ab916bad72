import { AsyncLocalStorage } from 'node:async_hooks';
import dgram from 'node:dgram';
import { once } from 'node:events';
import { describe, expect, it } from 'vitest';
import { createSocket } from '../../src/socket/dgram/socket.js';
import { asIfOnBun, bound, closedAfterTest } from './support.js';

const HOST = '127.0.0.1';
const sent = (socket, ...args) => new Promise((done) => socket.send(...args, (error, n) => done(error ?? n)));
const text = async (socket) => String((await once(socket, 'message'))[0]);

describe.each([
  ['node:dgram', dgram.createSocket],
  ['createSocket', createSocket],
  ['createSocket on node:dgram', (options) => asIfOnBun(() => createSocket(options))],
])('%s', (_, create) => {
  const fresh = (options = 'udp4') => closedAfterTest(create(options));
  const listener = () => bound(create('udp4'));

  it.each([
    ['a string', (port) => ['abcd', port, HOST], 'abcd'],
    ['a slice', (port) => [Buffer.from('abcd'), 1, 2, port, HOST], 'bc'],
    ['a slice, to the default host', (port) => ['abcd', 1, 3, port], 'bcd'],
    ['a list', (port) => [['a', Buffer.from('b'), new Uint16Array([0x6363])], port], 'abcc'],
    ['an empty list', (port) => [[], port], ''],
    ['a DataView', (port) => [new DataView(Uint8Array.of(97, 98).buffer, 1), String(port)], 'b'],
    ['to a host name', (port) => ['abcd', port, 'localhost'], 'abcd'],
  ])('sends %s', async (_, args, expected) => {
    const [from, to] = [fresh(), await listener()];
    const arrival = once(to, 'message');
    expect(await sent(from, ...args(to.address().port))).toBe(expected.length);
    const [message, rinfo] = await arrival;
    expect(String(message)).toBe(expected);
    expect(rinfo).toMatchObject({
      address: HOST,
      family: 'IPv4',
      port: from.address().port,
      size: expected.length,
    });
  });

  it.each([
    ['ERR_SOCKET_BAD_TYPE', () => create('udp5')],
    ['ERR_INVALID_ARG_TYPE', () => create({ type: 'udp4', signal: 1 })],
    ['ERR_OUT_OF_RANGE', () => create({ type: 'udp4', recvBufferSize: -1 })],
    ['ERR_INVALID_ARG_TYPE', (s) => s.send(5, 1, HOST)],
    ['ERR_INVALID_ARG_TYPE', (s) => s.send([5], 1, HOST)],
    ['ERR_SOCKET_BAD_PORT', (s) => s.send('a', 0, HOST)],
    ['ERR_SOCKET_BAD_PORT', (s) => s.connect(65536)],
    ['ERR_BUFFER_OUT_OF_BOUNDS', (s) => s.send('a', 0, 2, 1, HOST)],
    ['ERR_SOCKET_ALREADY_BOUND', (s) => s.bind(0, HOST).bind(0, HOST)],
    ['ERR_SOCKET_DGRAM_NOT_CONNECTED', (s) => s.disconnect()],
    ['ERR_SOCKET_DGRAM_NOT_CONNECTED', (s) => s.remoteAddress()],
    ['ERR_SOCKET_DGRAM_NOT_RUNNING', (s) => s.close().close()],
    ['ERR_SOCKET_DGRAM_NOT_RUNNING', (s) => s.close().send('a', 1, HOST)],
    ['ERR_SOCKET_BUFFER_SIZE', (s) => s.getRecvBufferSize()],
    ['ERR_SOCKET_BAD_BUFFER_SIZE', (s) => s.setSendBufferSize(-1)],
    ['ERR_MISSING_ARGS', (s) => s.addMembership()],
    ['EINVAL', (s) => s.addMembership('nonsense')],
    // Every host is in this group already, so a join that got through would tell the network nothing.
    ['EINVAL', (s) => s.addMembership('224.0.0.1', '')],
    ['EINVAL', (s) => s.addSourceSpecificMembership(HOST, '224.0.0.1', '')],
    ['EINVAL', (s) => s.setTTL(256)],
    ['EINVAL', (s) => s.setMulticastTTL(-1)],
    ['EBADF', (s) => s.setTTL(5)],
    ['EBADF', (s) => s.address()],
  ])('throws %s (%#)', (code, misuse) => {
    expect(() => misuse(fresh())).toThrow(expect.objectContaining({ code }));
  });

  it('orders its events, and delivers a connected send that close follows', async () => {
    const [socket, to, events] = [fresh(), await listener(), []];
    for (const name of ['listening', 'connect', 'close']) socket.on(name, () => events.push(name));
    socket.connect(to.address().port, () => {
      expect(socket.remoteAddress()).toEqual(to.address());
      socket.send('xbye', 1, 3, () => events.push('sent'));
      socket.close();
    });
    events.push('returned');
    expect(await text(to)).toBe('bye');
    expect(events).toEqual(['returned', 'listening', 'connect', 'sent', 'close']);
  });

  it('reports a port in use, and can bind again', async () => {
    const [socket, { port }] = [fresh(), (await listener()).address()];
    const [error] = await once(socket.bind(port, HOST), 'error');
    expect(error).toMatchObject({ code: 'EADDRINUSE', port, message: `bind EADDRINUSE ${HOST}:${port}` });
    await once(socket.bind({ address: HOST }), 'listening');
  });

  it('gives each send its own result and context, and runs microtasks between messages', async () => {
    const [from, to, storage] = [await listener(), await listener(), new AsyncLocalStorage()];
    const { port } = to.address();
    const results = ['a', Buffer.alloc(65508), 'b'].map(
      (message, i) =>
        new Promise((done) => {
          storage.run(i, () =>
            from.send(message, port, HOST, (e, n) => done([storage.getStore(), e?.code ?? n])),
          );
        }),
    );
    expect([await text(to), await text(to)]).toEqual(['a', 'b']);
    expect((await Promise.all(results)).flat()).toEqual([0, 1, 1, 'EMSGSIZE', 2, 1]);
  });

  it('passes a failed look-up to the callback, or else emits it', async () => {
    const failure = new Error('unknown host');
    const lookup = (host, _, done) => process.nextTick(done, host === HOST ? null : failure, HOST);
    const socket = await bound(create({ type: 'udp4', lookup }));
    expect(await sent(socket, 'a', 1, 'nowhere.invalid')).toBe(failure);
    socket.send('a', 1, 'nowhere.invalid');
    expect(await once(socket, 'error')).toEqual([failure]);
  });

  it('reports one ICMP port unreachable, and still receives', async () => {
    const [socket, gone, errors] = [await listener(), await listener(), []];
    const { port } = gone.address();
    await new Promise((done) => socket.connect(port, HOST, done));
    gone.close();
    socket.on('error', (error) => errors.push(error.code)).send('a');
    await once(socket, 'error');
    fresh().bind(port, HOST).send('back', socket.address().port, HOST);
    expect([await text(socket), errors]).toEqual(['back', ['ECONNREFUSED']]);
  });

  it('closes on abort', async () => {
    const controller = new AbortController();
    const socket = await bound(create({ type: 'udp4', signal: controller.signal }));
    controller.abort();
    await once(socket, 'close');
    expect(() => socket.address()).toThrow('Not running');
  });

  it('sets buffer sizes, and joins a group on loopback', async () => {
    const group = '239.255.77.1';
    const socket = await bound(create({ type: 'udp4', recvBufferSize: 10_000 }), '0.0.0.0');
    expect(socket.getRecvBufferSize()).toBe(process.platform === 'linux' ? 20_000 : 10_000);
    socket.setMulticastInterface(HOST);
    socket.setMulticastTTL(0);
    socket.setMulticastLoopback(true);
    socket.addMembership(group, HOST);
    socket.send('all', socket.address().port, group);
    expect(await text(socket)).toBe('all');
    socket.dropMembership(group, HOST);
    expect(() => socket.dropMembership(group, HOST)).toThrow('EADDRNOTAVAIL');
  });
});

it('marks each datagram as the socket was set at its send, and sends all before closing', async () => {
  const [from, to] = [createSocket('udp4'), await bound(createSocket('udp4'))];
  const { port } = to.address();
  from.setEcn(1);
  from.send('a', port, HOST);
  from.setDscp(46);
  from.sendMarked(2, 'b', port, HOST);
  from.send('c', port, HOST);
  from.close();
  for (const [ecn, dscp] of [
    [1, 0],
    [2, 46],
    [1, 46],
  ])
    expect((await once(to, 'message'))[1]).toMatchObject({ ecn, dscp });
});
