import dgram from 'node:dgram';
import { once } from 'node:events';
import { afterEach, expect, it, vi } from 'vitest';
import { createBatchSocket, createSession, openPort, parseRtcp } from '../../src/index.js';
import { VirtualClock } from '../../src/testing/index.js';
import { VIDEO } from '../support/call.js';
import { rtpPacket } from '../support/rtp.js';

const local = { address: '127.0.0.1' };
const opened = [];
const keep = (thing) => opened[opened.push(thing) - 1];
afterEach(() => {
  for (const thing of opened.splice(0)) thing.close();
});
const until = (condition) => vi.waitUntil(condition, { timeout: 30_000, interval: 5 });

/** A plain socket that notes what it gets. */
async function stranger(to) {
  const socket = keep(dgram.createSocket('udp4'));
  await once(socket.bind(0, local.address), 'listening');
  const got = [];
  socket.on('message', (bytes) => got.push(bytes));
  const send = (bytes) => new Promise((resolve) => socket.send(bytes, to.port, local.address, resolve));
  return { got, send, address: socket.address() };
}

function sendForever(session) {
  const stream = session.addStream(VIDEO);
  let timestamp = 0;
  const timer = setInterval(() => stream.send(Buffer.alloc(200), { timestamp: timestamp++ }), 10);
  keep({ close: () => clearInterval(timer) });
}

it.each([
  ['IPv4', '127.0.0.1', '127.0.0.1'],
  ['IPv6', '::1', '::1'],
  ['IPv4 to a dual-stack port', '::ffff:127.0.0.1', '127.0.0.1'],
])('starts ECN over %s with a receiver that learns its peer', async (_, bound, address) => {
  const receiver = keep(createSession({ local: { address: bound } }));
  const sender = keep(
    createSession({ local: { address }, remote: { address, port: receiver.port.address().port } }),
  );
  sendForever(sender);
  expect(await once(sender, 'ecn')).toMatchObject([{ state: 'active' }]);
  expect(receiver.remote.port).toBe(sender.port.address().port);
});

it('keeps RTP and RTCP apart on two ports', async () => {
  const session = keep(createSession({ local: { ...local, rtcpPort: 0 }, controller: 'fixed' }));
  const { port, rtcpPort } = session.port.address();
  const [rtp, rtcp] = [await stranger({ port }), await stranger({ port: rtcpPort })];
  session.setRemote({ ...rtp.address, rtcpPort: rtcp.address.port });
  sendForever(session);
  await until(() => rtcp.got.length > 0 && rtp.got.length > 3);
  expect(rtp.got.every((bytes) => bytes[1] === 96)).toBe(true);
  expect(parseRtcp(rtcp.got[0]).packets[0].type).toBe('sr');
  rtcp.send(Buffer.from('80c9000100000009', 'hex'));
  expect(await once(session, 'rtcp')).toEqual([[{ type: 'rr', ssrc: 9, reports: [] }]]);
});

it('gives each peer of a shared port its own session, with its first packet', async () => {
  const port = keep(openPort(local));
  const sessions = [];
  port.on('peer', (remote) => sessions.push(port.createSession({ remote })));
  for (let count = 2; count <= 4; count++) {
    const peer = await stranger(port.address());
    for (let sequence = 0; sequence < count; sequence++)
      await peer.send(rtpPacket({ ssrc: count, sequence }));
  }
  const counts = () => sessions.map((session) => session.getStats().inbound[0]?.packetsReceived);
  await until(() => counts()[2] === 4);
  expect(counts()).toEqual([2, 3, 4]);
  expect(() => port.createSession({ remote: sessions[0].remote })).toThrow(
    expect.objectContaining({ code: 'ERR_REMOTE_IN_USE' }),
  );
  expect(port.getStats().sessions).toBe(3);
});

it('finds a peer that takes turns among many streams', async () => {
  const session = keep(createSession({ local }));
  const peer = await stranger(session.port.address());
  for (const sequence of [0, 1])
    for (let ssrc = 1; ssrc <= 20; ssrc++) await peer.send(rtpPacket({ ssrc, sequence }));
  await until(() => session.getStats().inbound.length === 20);
  expect(session.getStats().inbound.map(({ packetsReceived }) => packetsReceived)).toEqual(Array(20).fill(2));
});

it("takes nothing from an address that is not the peer's", async () => {
  const port = keep(openPort(local));
  const [peer, other] = [await stranger(port.address()), await stranger(port.address())];
  const session = port.createSession({ remote: peer.address });
  for (let sequence = 0; sequence < 5; sequence++) await other.send(rtpPacket({ sequence }));
  for (let sequence = 10; sequence < 12; sequence++) await peer.send(rtpPacket({ sequence }));
  await until(
    () => peer.got.length > 0 && session.getStats().inbound.length > 0 && port.getStats().strays === 5,
  );
  expect([session.getStats().inbound[0].packetsReceived, other.got]).toEqual([2, []]);
});

it('follows a learned peer to a new address once the old one is silent, but not another source', async () => {
  const session = keep(createSession({ local }));
  const [first, second, intruder] = await Promise.all([0, 1, 2].map(() => stranger(session.port.address())));
  let sequence = 0;
  await until(() => first.send(rtpPacket({ sequence: sequence++ })).then(() => session.remote));
  await until(async () => {
    await intruder.send(rtpPacket({ ssrc: 666, sequence }));
    await second.send(rtpPacket({ sequence: sequence++ }));
    return second.got.length > 0;
  });
  expect([session.remote.port, intruder.got]).toEqual([second.address.port, []]);
  expect(session.getStats().inbound.map(({ ssrc }) => ssrc)).toEqual([7]);
});

it('sends a learned address no more bytes than came from it', async () => {
  const clock = new VirtualClock();
  const session = keep(createSession({ local, clock, feedback: 'none' }));
  const peer = await stranger(session.port.address());
  for (const sequence of [0, 1]) await peer.send(rtpPacket({ sequence, bytes: 100 }));
  await until(() => session.remote);
  clock.advance(20_000);
  expect(session.getStats().transport.rtcpDatagramsSent).toBeGreaterThan(10);
  session.sendDatagram(Buffer.of(0));
  await until(() => peer.got.at(-1)?.length === 1);
  expect(Buffer.concat(peer.got.slice(0, -1)).length).toSatisfy((bytes) => bytes > 0 && bytes <= 200);
});

it('holds a 5-tuple after a trip, however the next session comes by its peer', async () => {
  const clock = new VirtualClock();
  const port = keep(openPort(local));
  const { address: remote } = await stranger(port.address());
  const options = { clock, controller: 'fixed' };
  const first = port.createSession({ ...options, remote });
  const stream = first.addStream(VIDEO);
  for (let timestamp = 0; stream.send(Buffer.of(0), { timestamp }); timestamp++) clock.advance(500);
  first.close();

  const second = port.createSession(options);
  second.addStream(VIDEO);
  expect(() => second.setRemote(remote)).toThrow(
    expect.objectContaining({ code: 'ERR_BREAKER_HOLD_OFF', retryAfterMs: 15_000 }),
  );
  clock.advance(15_000);
  second.setRemote(remote);
  expect(second.remote).toMatchObject({ port: remote.port });
});

it('gives coded errors for a port in use and a host name, and leaves no socket open', () => {
  const { port } = keep(openPort(local)).address();
  expect(() => openPort({ ...local, rtcpPort: port })).toThrow(
    expect.objectContaining({ code: 'EADDRINUSE' }),
  );
  const probe = openPort(local);
  const free = probe.address();
  probe.close();
  expect(() =>
    createSession({ local: { ...local, port: free.port }, remote: { address: 'localhost', port } }),
  ).toThrow(/numeric/);
  expect(keep(openPort({ ...local, port: free.port })).address().port).toBe(free.port);
});

it("loses no other call's packets to a listener that throws", async () => {
  const uncaught = [];
  process.setUncaughtExceptionCaptureCallback(({ message }) => uncaught.push(message));
  keep({ close: () => process.setUncaughtExceptionCaptureCallback(null) });
  const port = keep(openPort(local));
  const phones = [0, 1, 2].map(() => keep(createBatchSocket(local)));
  const heard = [];
  phones.forEach((phone, call) => {
    port.createSession({ remote: phone.address() }).on('rtp', () => {
      heard.push(call);
      if (call < 2) throw new Error(`call ${call}`);
    });
    phone.send(rtpPacket({ sequence: 1 }), phone.peer(port.address().port, local.address));
    phone.flush();
  });
  await until(() => uncaught.length === 2 && heard.length === 3);
  expect([heard, uncaught]).toEqual([
    [0, 1, 2],
    ['call 0', 'call 1'],
  ]);
});

it("loses none of a new peer's first packets to a listener that throws", async () => {
  process.setUncaughtExceptionCaptureCallback(() => {});
  keep({ close: () => process.setUncaughtExceptionCaptureCallback(null) });
  const session = keep(createSession({ local }));
  const heard = [];
  session.on('rtp', ({ sequence }) => {
    if (heard.push(sequence) === 1) throw new Error('mistake');
  });
  const peer = await stranger(session.port.address());
  for (let sequence = 0; sequence < 4; sequence++) await peer.send(rtpPacket({ sequence }));
  await until(() => heard.includes(3));
  expect(heard).toEqual([0, 1, 2, 3]);
});

it('closes all its sessions, and frees its number, although a listener throws', () => {
  const port = openPort(local);
  const address = port.address();
  const closed = [];
  for (const call of [0, 1])
    port.createSession({ remote: null }).on('close', () => {
      closed.push(call);
      if (call === 0) throw new Error('mistake');
    });
  port.on('close', () => closed.push('port'));
  expect(() => port.close()).toThrow('mistake');
  expect(closed).toEqual([0, 1, 'port']);
  expect(keep(openPort({ ...local, port: address.port })).address().port).toBe(address.port);
});
