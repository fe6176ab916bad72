import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { resolve } from 'node:path';
import { promisify } from 'node:util';
import { Worker } from 'node:worker_threads';
import { describe, expect, it, onTestFinished } from 'vitest';
import { batchSocket, collect } from './support.js';

/** Answers each datagram with its own number, and with the mark that came. */
const SERVER = `
  const { parentPort, workerData: { port, number } } = require('node:worker_threads');
  const socket = require(${JSON.stringify(resolve('dist'))}).createSocket({ type: 'udp4', reusePort: true });
  socket.on('message', (_, { ecn, port, address }) => socket.sendMarked(ecn, Buffer.of(number), port, address));
  socket.bind(port, '127.0.0.1', () => parentPort.postMessage(socket.address().port));`;

// Among 64 peers, one of two workers goes without once in 2^63 runs.
describe.runIf(process.platform === 'linux')('reusePort', () => {
  it('keeps each peer with one worker, and gives all to the one that is left', async () => {
    const workers = [];
    let port = 0;
    for (const number of [0, 1]) {
      workers.push(new Worker(SERVER, { eval: true, workerData: { port, number } }));
      onTestFinished(async () => void (await workers[number].terminate()));
      [port] = await once(workers[number], 'message');
    }
    expect(() => batchSocket({ port })).toThrow('EADDRINUSE');

    const peers = Array.from({ length: 64 }, () => batchSocket());
    const ask = () =>
      Promise.all(
        peers.map(async (peer) => {
          peer.send(Buffer.alloc(1), peer.peer(port, '127.0.0.1'), 1);
          const [{ bytes, ecn }] = await collect(peer, 1);
          expect(ecn).toBe(1);
          return bytes[0];
        }),
      );
    const owners = await ask();
    expect(new Set(owners)).toEqual(new Set([0, 1]));
    expect(await ask()).toEqual(owners);
    await workers[0].terminate();
    expect(new Set(await ask())).toEqual(new Set([1]));
  });

  it('spreads the calls of examples/multicore.mjs over its workers', async () => {
    const { stdout } = await promisify(execFile)(process.execPath, ['examples/multicore.mjs'], {
      timeout: 50_000,
    });
    const lines = [...stdout.matchAll(/served (\d+) of 64 calls on port (\d+)/g)];
    const calls = lines.map((line) => Number(line[1]));
    expect(calls).toHaveLength(2);
    expect(Math.min(...calls)).toBeGreaterThan(0);
    expect(calls[0] + calls[1]).toBe(64);
    expect(lines[0][2]).toBe(lines[1][2]);
  });
});
