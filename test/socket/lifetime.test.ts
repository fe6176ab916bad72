import { execFile } from 'node:child_process';
import { resolve } from 'node:path';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';

const prelude = `
  const load = (name) => require(${JSON.stringify(resolve('dist'))} + '/' + name + '.js');
  const open = () => load('index').createBatchSocket({ address: '127.0.0.1' });
  const ping = (from, port) => from.send(Buffer.alloc(1), from.peer(port, '127.0.0.1'));
`;
const busyWorker = `${prelude}
  const socket = open();
  new (load('driver/precise-timer').PreciseTimer)(() => {}).arm(1e6);
  socket.on('batch', () => { require('worker_threads').parentPort.postMessage(0); for (;;) ping(open.idle ??= open(), socket.address().port); });
  ping(socket, socket.address().port);`;

const crowdedWorker = `${prelude}
  for (const socket of Array.from({ length: 40 }, () => open())) {
    socket.on('batch', () => { require('worker_threads').parentPort.postMessage(0); ping(socket, socket.address().port); });
    ping(socket, socket.address().port);
  }`;

it.each([
  [
    'outlives workers that are terminated with sockets open',
    `const { Worker } = require('worker_threads');
     for (const code of ${JSON.stringify([busyWorker, `${prelude} open(); require('worker_threads').parentPort.postMessage(0);`])}) {
       const worker = new Worker(code, { eval: true }).once('message', () => worker.terminate().then(console.log));
     }`,
    '1\n1',
  ],
  [
    'outlives a worker that is terminated while many sockets are ready',
    `const { Worker } = require('worker_threads');
     const code = ${JSON.stringify(crowdedWorker)};
     const worker = new Worker(code, { eval: true }).once('message', () => worker.terminate().then(console.log));`,
    '1',
  ],
  [
    "serves every one of many ready sockets in spite of their listeners' exceptions, and then ends",
    `let count = 0;
     process.on('uncaughtException', () => count++).on('exit', () => console.log(count));
     const sockets = Array.from({ length: 40 }, () => open());
     for (const socket of sockets) socket.on('batch', () => { socket.close(); throw new Error(); });
     for (const socket of sockets) ping(sockets[0], socket.address().port);`,
    '40',
  ],
  [
    "loses no datagram to a listener's exception",
    `process.on('uncaughtException', (error) => console.log(error.message));
     const socket = load('index').createSocket('udp4', (message) => {
       if (message == 'c') socket.close();
       throw new Error(message);
     });
     socket.bind(0, '127.0.0.1', () => { for (const m of 'abcd') socket.send(m, socket.address().port, '127.0.0.1'); });`,
    'a\nb\nc',
  ],
  [
    'sends what a listener gathered before it threw, or in a microtask after it closed its own socket',
    `process.on('uncaughtException', (error) => console.log(error.message));
     let count = 0;
     const other = open().on('batch', (batch) => { if ((count += batch.count) === 2) other.close(); });
     const socket = open().on('batch', () => {
       ping(other, other.address().port);
       socket.close();
       queueMicrotask(() => ping(other, other.address().port));
       throw new Error('thrown');
     });
     other.on('close', () => console.log(count));
     ping(socket, socket.address().port);`,
    'thrown\n2',
  ],
  [
    'sends what a listener gathered before it ended the process',
    `const socket = open().on('batch', ({ count }) => { console.log(count); socket.close(); });
     child_process.execFileSync(process.execPath, ['-e', ${JSON.stringify(prelude)} + \`
       const own = open().on('batch', () => { ping(own, \${socket.address().port}); process.exit(); });
       ping(own, own.address().port);\`]);`,
    '1',
  ],
  [
    "sends a listener's answer before the ticks that follow it",
    `const socket = open().on('batch', ({ count }) => { console.log(count); socket.close(); });
     child_process.spawnSync(process.execPath, ['-e', ${JSON.stringify(prelude)} + \`
       const own = open().on('batch', () => {
         process.nextTick(() => process.kill(process.pid, 'SIGKILL'));
         ping(own, \${socket.address().port});
       });
       ping(own, own.address().port);\`]);`,
    '1',
  ],
  [
    'goes on after a tick that follows a listener has thrown',
    `process.on('uncaughtException', (error) => console.log(error.message));
     const socket = load('index').createSocket('udp4', (message) => {
       if (message == 'b') socket.close();
       process.nextTick(() => { throw new Error(message); });
     });
     socket.bind(0, '127.0.0.1', () => { for (const m of 'ab') socket.send(m, socket.address().port, '127.0.0.1'); });`,
    'a\nb',
  ],
  [
    'keeps the sockets of both copies working when the JavaScript is loaded twice',
    `const first = open();
     for (const name of Object.keys(require.cache)) if (name.endsWith('.js')) delete require.cache[name];
     const second = open().on('batch', () => ping(second, first.address().port));
     first.on('batch', ({ count }) => { console.log(count, first.constructor === second.constructor); first.close(); second.close(); });
     ping(first, second.address().port);`,
    '1 false',
  ],
  [
    'keeps an open socket from the garbage collector',
    `const port = open().on('batch', function () { console.log('alive'); this.close(); }).address().port;
     setImmediate(() => { gc(); ping(open().unref(), port); });`,
    'alive',
  ],
  [
    'names the platform and the remedy when the addon is missing',
    `process.env.PREBUILDS_ONLY = '1';
     process.env.npm_config_arch = 'none';
     try { open(); } catch ({ code, message }) { console.log(code, message.includes(process.platform), message.includes('npm rebuild')); }`,
    'ERR_ADDON_UNAVAILABLE true true',
  ],
  [
    'goes on after a listener transfers the receive memory',
    `let count = 0;
     const socket = open().on('batch', ({ bytes }) => {
       structuredClone(bytes, { transfer: [bytes.buffer] });
       if (++count < 3) ping(socket, socket.address().port);
       else socket.close();
     }).on('close', () => console.log(count));
     ping(socket, socket.address().port);`,
    '3',
  ],
  [
    'needs no addon on Bun, and claims no marks there',
    `process.versions.bun = '1';
     process.env.PREBUILDS_ONLY = '1';
     process.env.npm_config_arch = 'none';
     const socket = open().on('batch', ({ count }) => { console.log(count); socket.close(); });
     ping(socket, socket.address().port);
     console.log(load('socket/native/capability').systemEcnMode());`,
    'undefined\n1',
  ],
  [
    'refuses wrong and detached arguments in the addon',
    `const socket = new (load('addon/index').addon().Socket)();
     const gone = new Int32Array(18);
     structuredClone(gone, { transfer: [gone.buffer] });
     const calls = [() => socket.open(), () => socket.bind('x'), () => socket.send(Buffer.alloc(1), gone, 0),
       () => new (load('addon/index').addon().Memory)().share(gone, gone)];
     console.log(calls.map((call) => { try { call(); } catch (error) { return error.name; } }).join());
     console.log(util.getSystemErrorName(socket.send(Buffer.alloc(1), new Int32Array(18).fill(9), 0)));`,
    'TypeError,TypeError,TypeError,TypeError\nEFAULT',
  ],
])('%s', async (_, script, expected) => {
  const { stdout } = await promisify(execFile)(process.execPath, ['--expose-gc', '-e', prelude + script], {
    timeout: 30_000,
    env: { ...process.env, NO_COLOR: '1', FORCE_COLOR: '0' },
  });
  expect(stdout.trim()).toBe(expected);
});

it('throws EMFILE when no descriptor is left, and recovers', async () => {
  const script = `${prelude}
    const sockets = [];
    try { for (;;) sockets.push(open()); } catch (error) {
      for (const socket of sockets) socket.close();
      console.log(error.code, open().unref().ecnMode);
    }`;
  const command = ['-c', 'ulimit -n 64 && exec "$0" -e "$1"', process.execPath, script];
  expect((await promisify(execFile)('sh', command)).stdout).toBe('EMFILE setread\n');
});
