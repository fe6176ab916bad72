// A server that sends each call's audio back. Its peers are another process: see callers.c.
import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { openPort, sessionOptionsFromSdp } from 'ecn-rtp';
import { addressOf, callOptions, echoMedia, isHealthy, PACKETS_PER_SECOND, plainSdp } from './call.mjs';
import { cpuNs, cpuNsOf } from './meter.mjs';
import { startRtpengine } from './rtpengine.mjs';

const HOST = '127.0.0.1';

function plainOptions(call, callersPort) {
  const [offer, answer] = [plainSdp(addressOf(call), callersPort), plainSdp(HOST, 9)];
  return sessionOptionsFromSdp({ offer, answer, side: 'answerer' })[0];
}

const SERVERS = {
  rtpengine: startRtpengine,

  sessions({ isPlain, hasPortEach }) {
    const ports = [];
    const sessions = [];
    return {
      addCalls: (count, callersPort) =>
        Array.from({ length: count }, (_, call) => {
          if (hasPortEach || call === 0) ports.push(openPort({ address: HOST }));
          const session = ports.at(-1).createSession({
            remote: { address: addressOf(call), port: callersPort },
            ...(isPlain ? plainOptions(call, callersPort) : callOptions(call)),
          });
          echoMedia(session, () => {});
          sessions.push(session);
          return session.port.address().port;
        }),
      faults: () => ({
        stopped: sessions.filter((session) => session.getStats().outbound[0].stoppedBy !== null).length,
        ...(!isPlain && { unhealthy: sessions.filter((session) => !isHealthy(session)).length }),
      }),
      close() {
        sessions.length = 0;
        for (const port of ports.splice(0)) port.close();
      },
    };
  },

  /** What the kernel takes for itself. */
  async echoInC({ echo }) {
    const child = spawn(echo, { stdio: ['pipe', 'pipe', 'inherit'] });
    const [port] = await once(createInterface({ input: child.stdout }), 'line');
    return {
      addCalls: (count) => Array(count).fill(port),
      cpuNs: () => cpuNsOf(child.pid),
      close: () => child.stdin.end(),
    };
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
export async function calls(side) {
  const { calls: callCount, isIdle, isPlain, warmUpSeconds, seconds, program } = side;
  const server = await SERVERS[side.server](side);
  const [firstRound, rounds] = [warmUpSeconds, warmUpSeconds + seconds].map((time) =>
    Math.ceil(time * PACKETS_PER_SECOND),
  );
  const callers = spawn(program, [callCount, firstRound, rounds, Number(!isIdle), Number(!isPlain)], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const lines = createInterface({ input: callers.stdout })[Symbol.asyncIterator]();
  const nextLine = async () =>
    JSON.parse((await lines.next()).value ?? assert.fail('The callers ended early'));
  const sample = () => ({ ns: (server.cpuNs ?? cpuNs)(), ms: performance.now() });

  const callersPort = await nextLine();
  const emptyBytes = await liveBytes();
  callers.stdin.end(`${(await server.addCalls(callCount, callersPort)).join('\n')}\n`);
  await nextLine();
  const start = sample();
  await nextLine();
  const end = sample();
  const faults = server.faults?.();
  const { sent, returned, marked, p99Ms } = await nextLine();

  const elapsedSeconds = (end.ms - start.ms) / 1e3;
  // An overloaded server is charged for the packets that it served, not for those that it was sent.
  const callSeconds = isIdle ? callCount * elapsedSeconds : returned / PACKETS_PER_SECOND;
  const result = {
    usPerCallSecond: (end.ns - start.ns) / 1e3 / callSeconds,
    cores: (end.ns - start.ns) / 1e9 / elapsedSeconds,
  };
  if (!isIdle)
    Object.assign(
      result,
      { packetsPerSecond: returned / elapsedSeconds, p99Ms, lost: sent - returned },
      faults,
    );
  const fullBytes = await liveBytes();
  if (faults && !isIdle && !isPlain) result.unmarked = returned - marked;
  server.close();
  if (!faults) return result;
  // What stays is the thread's, however many calls it has: the sockets' shared memory, and compiled code.
  const closedBytes = await liveBytes();
  result.kBPerCall = (fullBytes - closedBytes) / 1e3 / callCount;
  result.threadMB = (closedBytes - emptyBytes) / 1e6;
  return result;
}
