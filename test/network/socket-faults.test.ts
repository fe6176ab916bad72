import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { beforeAll, expect, it } from 'vitest';
import { describeWith } from '../support/prerequisite.js';

const prelude = `
  const open = () => require('./dist/socket/batch-socket.js').createBatchSocket({ address: '127.0.0.1' });
  const [from, to, seen] = [open().unref(), open().unref(), []];
  const peer = from.peer(to.address().port, '127.0.0.1');
  const burst = (count) => { for (let i = 0; i < count; i++) from.send(Buffer.of(i), peer, 1); from.flush(); };
  const receive = (count) => to.ref().on('batch', (batch) => {
    for (let i = 0; i < batch.count; i++) seen.push([batch.bytes[batch.offsets[i]], batch.ecn(i)]);
    if (seen.length >= count) to.close();
  });
  from.on('error', (error) => seen.push(error.code));
  process.on('exit', () => console.log(JSON.stringify(seen)));
`;
const marked = (...payloads) => payloads.map((payload) => [payload, 1]);

describeWith({ Linux: process.platform === 'linux' }, 'sending when the kernel refuses', () => {
  let library: string;
  beforeAll(() => {
    const folder = mkdtempSync(join(tmpdir(), 'ecn-rtp-'));
    library = join(folder, 'faults.so');
    execFileSync('c++', ['-shared', '-fPIC', '-o', library, 'test/network/socket_faults.cc', '-ldl']);
    return () => rmSync(folder, { recursive: true });
  });

  function run(faults, script) {
    const env = { ...process.env, ...faults, LD_PRELOAD: library };
    const child = spawnSync(process.execPath, ['-e', prelude + script], {
      env,
      encoding: 'utf8',
      timeout: 60_000,
    });
    expect(child.status, child.stderr).toBe(0);
    return { seen: JSON.parse(child.stdout), stderr: child.stderr };
  }

  it.each(['EIO', 'EINVAL', 'EMSGSIZE'])(
    'sends every segment, marked, after GSO fails once with %s',
    (code) => {
      const result = run({ TRAIN_ERRNO: constants.errno[code] }, 'receive(6); burst(3); burst(3);');
      expect(result).toEqual({ seen: marked(0, 1, 2, 0, 1, 2), stderr: 'refused\n' });
    },
  );

  it('queues behind a full send buffer, in order', () => {
    expect(run({ BLOCKED_CALLS: 5 }, 'receive(5); burst(3); burst(2);').seen).toEqual(marked(0, 1, 2, 0, 1));
  });

  it('keeps the process alive until the queue is empty', () => {
    const script = `burst(3); seen.push(from.getSendQueueCount());
      process.once('beforeExit', () => seen.push(from.getSendQueueCount()));`;
    expect(run({ BLOCKED_CALLS: 50 }, script).seen).toEqual([3, 0]);
  });

  it('reports what the queue cannot hold, and what close cancels', () => {
    const { seen } = run({ BLOCKED_CALLS: 1e9 }, 'burst(4098); from.close();');
    expect(seen).toEqual(['ENOBUFS', 'ENOBUFS', ...Array(4096).fill('ECANCELED')]);
  });
});
