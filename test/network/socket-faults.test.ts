import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { constants, tmpdir } from 'node:os';
import { join } from 'node:path';
import { beforeAll, expect, it } from 'vitest';
import { describeWith } from '../support/prerequisite.js';

const prelude = `
  const host = process.env.LOOPBACK ?? '127.0.0.1';
  const open = () => require('./dist/index.js').createBatchSocket({ address: host });
  const [from, to, seen] = [open().unref(), open().unref(), []];
  const peer = from.peer(to.address().port, host);
  const burst = (count) => { for (let i = 0; i < count; i++) from.send(Buffer.of(i), peer, 1); from.flush(); };
  const receive = (count) => to.ref().on('batch', (batch) => {
    for (let i = 0; i < batch.count; i++) seen.push([batch.bytes[batch.offsets[i]], batch.ecn(i)]);
    if (seen.length >= count) to.close();
  });
  from.on('error', (error) => seen.push(error.code));
  process.on('exit', () => console.log(JSON.stringify(seen)));
`;
const marked = (...payloads) => payloads.map((payload) => [payload, 1]);

describeWith(
  { Linux: process.platform === 'linux' },
  'a socket when the kernel refuses, cuts short or changes the time',
  () => {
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
      expect(run({ BLOCKED_CALLS: 5 }, 'receive(5); burst(3); burst(2);').seen).toEqual(
        marked(0, 1, 2, 0, 1),
      );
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

    it.each([
      ['its own full queue', 'EAGAIN', ['ENOBUFS']],
      ["nothing for the kernel's ENOBUFS, like node:dgram", 'ENOBUFS', []],
    ])('on the drop-in socket, emits as an error %s', (_, code, expected) => {
      const script = `const socket = require('./dist').createSocket('udp4').on('error', (error) => seen.push(error.code));
      for (let i = 0; i < 4097; i++) socket.send('a', peer.port, host);
      socket.close();`;
      expect(run({ BLOCKED_CALLS: 1e9, BLOCKED_ERRNO: constants.errno[code] }, script).seen).toEqual(
        expected,
      );
    });

    it.each([
      ['5.15.0-139-generic', false],
      ['6.8.12', false],
      ['6.9.0', true],
      ['6.10.2-arch1', true],
      ['7.0', true],
    ])('on Linux %s, takes GRO trains: %s', (release, takesTrains) => {
      // The datagrams of a train lie side by side, and others each in a slot.
      const script = `burst(2);
      to.ref().on('batch', ({ offsets, count }) => { seen.push(count === 2 && offsets[1] === 1); to.close(); });`;
      expect(run({ KERNEL_RELEASE: release }, script).seen).toEqual([takesTrains]);
    });

    it('does not claim to set marks where the options are accepted and no mark comes through', () => {
      expect(run({ CLEARS_TOS: 1 }, 'seen.push(from.ecnMode);').seen).toEqual(['readonly']);
    });

    // An IPv6 train's messages are a timestamp in 32 bytes, the segment size in 24, and the mark as 16 and 4.
    it.each([
      [80, 1],
      [73, null],
      [72, null],
      [56, null],
    ])('with a control buffer of %d bytes, reads the mark of an IPv6 train as %s', (bytes, ecn) => {
      const { seen } = run({ LOOPBACK: '::1', CONTROL_BYTES: bytes }, 'receive(3); burst(3);');
      expect(seen).toEqual([0, 1, 2].map((payload) => [payload, ecn]));
    });

    it.each([3600, -3600])(
      'stamps datagrams queued before and after a %d s step of the wall clock',
      (step) => {
        const script = `
      const { once } = require('node:events');
      const pause = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
      const windows = [];
      const send = () => { const before = performance.now(); burst(1); windows.push([before, performance.now()]); pause(); };
      const arrivals = [];
      to.ref().on('batch', (batch) => { for (let i = 0; i < batch.count; i++) arrivals.push(batch.receivedAt(i)); });
      const receiveAll = async () => { while (arrivals.length < windows.length) await once(to, 'batch'); };
      (async () => {
        // The kernel starts stamping a little after it is first asked to.
        do { send(); await receiveAll(); } while (arrivals.at(-1) > windows.at(-1)[1] + 1);
        arrivals.length = windows.length = 0;
        send();
        const wallMs = Date.now();
        process.env.STEP_AT_MS = wallMs;
        seen.push(Math.round((Date.now() - wallMs) / 3.6e6) * 3600);
        send();
        await receiveAll();
        send();
        await receiveAll();
        seen.push(...arrivals.map((at, i) => at > windows[i][0] - 1 && at < windows[i][1] + 1));
        to.close();
      })();`;
        expect(run({ STEP_SECONDS: step }, script).seen).toEqual([step, true, true, true]);
      },
    );
  },
);
