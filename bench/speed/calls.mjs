// A server that sends each call's audio back, on one port. Its peers are another process: see callers.c.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import dgram from 'node:dgram';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { createBatchSocket, openPort } from 'ecn-rtp';
import { callOptions, echoMedia, isHealthy, PACKETS_PER_SECOND } from './call.mjs';
import { cpuNs } from './meter.mjs';

const HOST = '127.0.0.1';
const RECEIVE_BUFFER_BYTES = 4 << 20;
/** As in callers.c. */
const addressOf = (call) => `127.1.${call >> 8}.${call & 0xff}`;

const SERVERS = {
  async sessions(onPacket) {
    const port = openPort({ address: HOST, recvBufferSize: RECEIVE_BUFFER_BYTES });
    const sessions = [];
    return {
      port: port.address().port,
      addCall(remotePort, i) {
        const session = port.createSession({
          remote: { address: addressOf(i), port: remotePort },
          ...callOptions(i),
        });
        echoMedia(session, onPacket);
        sessions.push(session);
      },
      countUnhealthy: () => sessions.filter((session) => !isHealthy(session)).length,
      close: () => port.close(),
    };
  },

  /** The batch face with no session: what the kernel leaves for everything else. */
  async batchEcho(onPacket) {
    const socket = createBatchSocket({ address: HOST, recvBufferSize: RECEIVE_BUFFER_BYTES });
    socket.on('batch', (batch) => {
      for (let i = 0; i < batch.count; i++) {
        onPacket();
        socket.send(
          batch.bytes.subarray(batch.offsets[i], batch.offsets[i] + batch.lengths[i]),
          batch.peer(i),
          batch.ecn(i),
        );
      }
    });
    return { port: socket.address().port, addCall() {}, close: () => socket.close() };
  },

  async echo(onPacket) {
    const socket = dgram.createSocket({ type: 'udp4', recvBufferSize: RECEIVE_BUFFER_BYTES });
    socket.on('message', (bytes, { port, address }) => {
      onPacket();
      socket.send(bytes, port, address);
    });
    await once(socket.bind(0, HOST), 'listening');
    return { port: socket.address().port, addCall() {}, close: () => socket.close() };
  },
};

async function liveBytes() {
  // Buffers are freed in the background, after the collection that finds them dead.
  globalThis.gc();
  await sleep(10);
  globalThis.gc();
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

/** Calls join during the first half of `warmUpSeconds`. In an idle call only RTCP flows. */
export async function calls({ server: kind, calls: callCount, isIdle, warmUpSeconds, seconds, program }) {
  let packets = 0;
  const server = await SERVERS[kind](() => packets++);
  const [firstRound, rounds] = [warmUpSeconds, warmUpSeconds + seconds].map((time) =>
    Math.ceil(time * PACKETS_PER_SECOND),
  );
  const callers = spawn(program, [server.port, callCount, firstRound, rounds, isIdle ? 0 : 1], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const lines = createInterface({ input: callers.stdout })[Symbol.asyncIterator]();
  const nextLine = async () =>
    JSON.parse((await lines.next()).value ?? assert.fail('The callers ended early'));
  const sample = () => ({ ns: cpuNs(), ms: performance.now(), packets });

  const callersPort = await nextLine();
  const emptyBytes = await liveBytes();
  for (let i = 0; i < callCount; i++) server.addCall(callersPort, i);
  callers.stdin.end('\n');
  await nextLine();
  const start = sample();
  await nextLine();
  const end = sample();
  const { sent, returned, marked } = await nextLine();

  const elapsedSeconds = (end.ms - start.ms) / 1e3;
  const served = end.packets - start.packets;
  // An overloaded server is charged for the packets that it served, not for those that it was sent.
  const callSeconds = isIdle ? callCount * elapsedSeconds : served / PACKETS_PER_SECOND;
  const result = {
    usPerCallSecond: (end.ns - start.ns) / 1e3 / callSeconds,
    cores: (end.ns - start.ns) / 1e9 / elapsedSeconds,
    ...(!isIdle && { packetsPerSecond: served / elapsedSeconds / callCount, lost: sent - returned }),
  };
  if (kind === 'sessions') {
    result.kBPerCall = ((await liveBytes()) - emptyBytes) / 1e3 / callCount;
    if (!isIdle) Object.assign(result, { unhealthy: server.countUnhealthy(), unmarked: returned - marked });
  }
  server.close();
  return result;
}
