import { once } from 'node:events';
import { BlockList } from 'node:net';
import { expect, it } from 'vitest';
import { createSocket } from '../../src/socket/dgram/socket.js';
import { bound } from './support.js';

// Node 20's dgram has no block lists. What is expected here is what later versions document.

const sent = (socket, ...args) => new Promise((done) => socket.send(...args, done));

function listOf(address) {
  const list = new BlockList();
  list.addAddress(address, address.includes(':') ? 'ipv6' : 'ipv4');
  return list;
}

it.each([
  ['127.0.0.1', '::1'],
  ['::1', '127.0.0.1'],
])('on a dual-stack socket, discards what comes from %s and takes %s', async (listed, allowed) => {
  const to = await bound(createSocket({ type: 'udp6', receiveBlockList: listOf(listed) }), '::');
  const first = once(to, 'message');
  for (const host of [listed, allowed]) {
    const from = await bound(createSocket(host.includes(':') ? 'udp6' : 'udp4'), host);
    await sent(from, host, to.address().port, host);
  }
  expect(String((await first)[0])).toBe(allowed);
});

it('sends nothing to a listed address, whether named, looked up or connected to', async () => {
  const sendBlockList = listOf('127.0.0.1');
  const [from, to] = [
    await bound(createSocket({ type: 'udp4', sendBlockList })),
    await bound(createSocket('udp4')),
  ];
  const { port } = to.address();
  const first = once(to, 'message');
  from.send('without a callback', port, '127.0.0.1');
  for (const host of ['127.0.0.1', 'localhost', undefined])
    expect(await sent(from, 'blocked', port, host)).toMatchObject({ code: 'ERR_IP_BLOCKED' });
  expect(await new Promise((done) => from.connect(port, done))).toMatchObject({ code: 'ERR_IP_BLOCKED' });
  expect(() => from.remoteAddress()).toThrow('Not connected');

  to.send('allowed', port);
  expect(String((await first)[0])).toBe('allowed');
});

it('heeds an address that is listed later, also in its mapped form', async () => {
  const sendBlockList = new BlockList();
  const socket = await bound(createSocket({ type: 'udp6', sendBlockList }), '::');
  const send = () => sent(socket, 'a', socket.address().port, '::ffff:127.0.0.1');
  expect(await send()).toBe(null);
  sendBlockList.addSubnet('127.0.0.0', 8);
  expect(await send()).toMatchObject({ code: 'ERR_IP_BLOCKED' });
});

it.each(['receiveBlockList', 'sendBlockList'])('refuses a %s that is none', (name) => {
  expect(() => createSocket({ type: 'udp4', [name]: ['127.0.0.1'] })).toThrow(
    expect.objectContaining({ code: 'ERR_INVALID_ARG_TYPE' }),
  );
});
