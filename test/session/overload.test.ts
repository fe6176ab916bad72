// Our own lateness, and our own kernel's drops, are no fault of the path.
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { LoadMeter } from '../../src/driver/udp/load-meter.js';
import { Ecn, openPort, parseRtcp, Session } from '../../src/index.js';
import { VirtualClock } from '../../src/testing/index.js';
import { batchSocket } from '../socket/support.js';

const PCMU = { payloadType: 0, clockRate: 8000 };

/** A two-way voice call. `kernel` decides what the server's socket drops, and how long the rest waits there. */
function call(kernel, options = {}) {
  const clock = new VirtualClock(1);
  let drops = 0;
  const meter = new LoadMeter(() => drops);
  const [sent, events] = [[], []];
  const later = (ms, action) => clock.createTimer(action).set(clock.now() + ms);
  function toServer(bytes, ecn, kind) {
    const [copy, receivedAt] = [Buffer.from(bytes), clock.now() + 10];
    const { isDropped, isLost, waitMs = 0 } = kernel(kind, clock.now());
    if (isDropped) drops++;
    if (isDropped || isLost) return;
    later(10 + waitMs, () => {
      meter.read(receivedAt, clock.now());
      server.receive(copy, { ecn, receivedAt });
    });
  }
  function toPhone(bytes, ecn, kind) {
    const copy = Buffer.from(bytes);
    sent.push({ at: clock.now(), ecn, kind, type: kind === 'rtcp' && parseRtcp(copy).packets[0].type });
    later(10, () => phone.receive(copy, { ecn }));
  }
  const both = { clock, reducedSize: true, ...options };
  const server = new Session({ send: toPhone, ecnMode: 'setread', ownLoad: meter }, both);
  const phone = new Session({ send: toServer, ecnMode: 'setread' }, { ...both, breakers: false });
  for (const name of ['breaker', 'breaker-warning']) server.on(name, ({ at }) => events.push([name, at]));
  const streams = [server, phone].map((session) => session.addStream(PCMU));
  const run = (ms) => {
    for (const end = clock.now() + ms; clock.now() < end; clock.advance(20))
      for (const stream of streams)
        stream.send(Buffer.alloc(160), { timestamp: Math.round(8 * clock.now()) });
  };
  return { server, sent, events, run };
}

const isDuring = (now) => now > 10_000 && now < 70_000;

describe('a minute in which the server hears no report', () => {
  const cases = [
    ['its kernel drops them', (kind, now) => ({ isDropped: kind === 'rtcp' && isDuring(now) })],
    ['it falls ever further behind', (_, now) => ({ waitMs: Math.max(0, 0.5 * (now - 10_000)) })],
  ];

  it.each(cases)('stops nothing and unmarks nothing if %s', (_, kernel) => {
    const { server, sent, events, run } = call(kernel);
    run(80_000);
    expect(events).toEqual([]);
    expect(server.ecn.state).toBe('active');
    expect(sent.filter(({ at, kind, ecn }) => at > 10_000 && kind === 'rtp' && ecn === Ecn.NotEct)).toEqual(
      [],
    );
  });

  it('stops the stream if the path loses them', () => {
    const { events, run } = call((kind, now) => ({ isLost: kind === 'rtcp' && isDuring(now) }));
    run(40_000);
    expect(events.map(([name]) => name)).toEqual(['breaker-warning', 'breaker']);
  });

  it('stops the stream later by the time of the drops, if the path loses them too', () => {
    const { events, run } = call((kind, now) => ({
      isLost: kind === 'rtcp' && isDuring(now),
      isDropped: kind === 'rtp' && now > 12_000 && now < 22_000 && now % 100 === 0,
    }));
    run(60_000);
    // The last report came within a second of 10 s, and the timeout is 15 s (RFC 8083 §4.1).
    expect(events.at(-1)[0]).toBe('breaker');
    expect(events.at(-1)[1]).toBeGreaterThan(34_000);
    expect(events.at(-1)[1]).toBeLessThan(37_000);
  });
});

it.each([
  [false, 'no-ecn-feedback'],
  [true, null],
])('with drops of its own %s, judges reports that have no word on ECN as %s', (hasDrops, reason) => {
  const kernel = (kind, now) => ({ isDropped: hasDrops && kind === 'rtp' && now % 100 === 0 });
  const { server, run } = call(kernel, { ecn: { receive: false }, feedback: 'none' });
  run(15_000);
  expect(server.ecn.reason).toBe(reason);
});

it('reports less often while it is overloaded, and as before afterwards', () => {
  // Three packets in four are dropped, as with four times the calls that fit.
  const { sent, run } = call((kind, now) => ({
    isDropped: kind === 'rtp' && isDuring(now) && now % 80 !== 0,
  }));
  run(140_000);
  const perSecond = (type, from) =>
    sent.filter((each) => each.type === type && each.at >= from && each.at < from + 50_000).length / 50;
  // Half to one and a half times four seconds (RFC 4585 §3.5.3).
  const times = sent.flatMap(({ type, at }) => (type === 'sr' && at > 20_000 && at < 70_000 ? at : []));
  const gaps = times.slice(1).map((at, i) => at - times[i]);
  expect(gaps.length).toBeGreaterThan(6);
  expect(gaps.filter((ms) => ms < 2000 || ms > 6000)).toEqual([]);
  expect(perSecond('sr', 90_000)).toBeCloseTo(1, 0);
  expect(perSecond('ccfb', 20_000)).toBeCloseTo(1, 0);
  expect(perSecond('ccfb', 90_000)).toBeGreaterThanOrEqual(3.5);
});

describe("a port's load", () => {
  async function loadAfter(datagrams, blockedMs, recvBufferSize) {
    const port = openPort({ address: '127.0.0.1', offload: false, recvBufferSize });
    onTestFinished(() => port.close());
    expect(port.load).toMatchObject({ delayMs: 0, isOverloaded: false });
    const sender = batchSocket({ offload: false });
    // The kernel may stamp the first datagrams only when they are read.
    await new Promise((resolve) => setTimeout(resolve, 50));
    for (let i = 0; i < datagrams; i++)
      sender.send(Buffer.alloc(100), sender.peer(port.address().port, '127.0.0.1'));
    sender.flush();
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, blockedMs);
    return new Promise((resolve) => port.once('datagram', () => resolve({ port, load: port.load })));
  }

  it('shows a backlog, and then that it is over', async () => {
    const { port, load } = await loadAfter(3, 200);
    expect(load.isOverloaded).toBe(true);
    expect(load.delayMs).toBeGreaterThan(190);
    expect(load.busy).toBeGreaterThan(0);
    expect(load.busy).toBeLessThanOrEqual(1);
    await vi.waitFor(() => expect(port.load).toMatchObject({ delayMs: 0, isOverloaded: false }), 30_000);
  });

  it.runIf(process.platform === 'linux')("shows the kernel's drops", async () => {
    expect((await loadAfter(200, 0, 8192)).load.isOverloaded).toBe(true);
  });
});

describe("a port's load", () => {
  it('tells of a lone datagram that has waited', () => {
    const meter = new LoadMeter(() => 0);
    meter.read(1000, 1050, false);
    expect(meter.load(1100)).toMatchObject({ delayMs: 50, isOverloaded: true });
  });

  it('stands while the port, seconds behind, waits for its next turn', () => {
    const meter = new LoadMeter(() => 0);
    meter.read(1000, 5000);
    expect(meter.load(8000)).toMatchObject({ delayMs: 4000, isOverloaded: true });
    meter.read(7999, 8000, false);
    expect(meter.load(8000)).toMatchObject({ delayMs: 1, isOverloaded: false });
  });
});
