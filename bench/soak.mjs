// Do memory and descriptors stay flat? `virtual [hours]` is one long call, `real [minutes]` many short ones.
import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { createSession, openPort } from 'ecn-rtp';
import { connectSessions, Link, startVideoSource, VirtualClock } from 'ecn-rtp/testing';

const STREAM = { payloadType: 96, clockRate: 90_000, maxBitsPerSecond: 64_000 };
/** Below the range that the system hands out. */
const FIRST_CALLER_PORT = 21_000;
const SAMPLES = 12;
/** The first samples hold compiled code and caches that are still filling. */
const WARM_SAMPLES = 3;
const ALLOWED_GROWTH = 1.05;

function sample() {
  globalThis.gc();
  globalThis.gc();
  const { heapUsed, arrayBuffers, rss } = process.memoryUsage();
  return {
    heapMB: (heapUsed + arrayBuffers) / 1e6,
    rssMB: rss / 1e6,
    descriptors: readdirSync('/dev/fd').length,
  };
}

async function* virtual(hours = 24) {
  const clock = new VirtualClock();
  const path = {
    bitsPerSecond: 1e6,
    delayMs: 30,
    loss: 0.005,
    duplication: 0.002,
    jitterMs: 25,
    markAfterMs: 5,
  };
  const ends = Object.values(
    connectSessions(clock, { forward: new Link(clock, path), backward: new Link(clock, path) }),
  );
  const streams = ends.map((session) => session.addStream(STREAM));
  for (const stream of streams) startVideoSource(stream, clock);
  for (let i = 0; i < SAMPLES; i++) {
    clock.advance((hours * 3_600_000) / SAMPLES);
    if (streams.some(({ stoppedBy }) => stoppedBy) || ends.some(({ ecn }) => ecn.state !== 'active')) {
      throw new Error(`The call is not healthy: ${JSON.stringify(ends.map((end) => end.getStats()))}`);
    }
    yield { packets: ends[0].getStats().inbound[0].packetsReceived };
  }
}

async function* real(minutes = 10) {
  const local = { address: '127.0.0.1' };
  const server = openPort(local);
  const payload = Buffer.alloc(160);
  let [calls, packets] = [0, 0];
  server.on('peer', (remote) => {
    const session = server.createSession({ remote });
    const echo = session.addStream(STREAM);
    session.on('rtp', (packet) => echo.send(packet.payload, packet));
    session.on('member', ({ change }) => change !== 'joined' && session.close());
  });
  // Callers reuse their port numbers. New ones would fill the bounded cache of peers, which would look like a leak.
  const ports = Array.from({ length: 20 }, (_, line) => FIRST_CALLER_PORT + line);
  async function call(_, line) {
    const session = createSession({ local: { ...local, port: ports[line] }, remote: server.address() });
    const stream = session.addStream(STREAM);
    session.on('rtp', () => packets++);
    for (let frame = 0; frame < 50; frame++) {
      stream.send(payload, { timestamp: 1800 * frame });
      await sleep(20);
    }
    session.close();
    calls++;
  }
  for (let i = 0; i < SAMPLES; i++) {
    for (const end = performance.now() + (minutes * 60_000) / SAMPLES; performance.now() < end; ) {
      await Promise.all(Array.from({ length: 20 }, call));
      await sleep(20);
    }
    await sleep(200);
    yield { calls, packets, sessionsLeft: server.getStats().sessions };
  }
  server.close();
}

const [mode, length] = process.argv.slice(2);
const soak = { virtual, real }[mode];
if (!soak) throw new Error('Usage: npm run soak -- virtual [hours] | real [minutes]');
const samples = [];
for await (const progress of soak(length && Number(length))) {
  samples.push(sample());
  console.log(JSON.stringify({ ...progress, ...samples.at(-1) }));
}
const [warm, last] = [samples[WARM_SAMPLES], samples.at(-1)];
const isFlat = last.heapMB <= ALLOWED_GROWTH * warm.heapMB && last.descriptors <= warm.descriptors;
console.log(isFlat ? 'Flat.' : 'Not flat.');
process.exitCode = isFlat ? 0 : 1;
