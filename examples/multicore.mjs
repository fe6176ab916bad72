// One port, several cores. Each worker thread opens the same port with `reusePort`, and Linux gives each
// remote address to one of them, so a call's state never has to leave its thread.
//
// Open every worker's port before calls come: when one opens or closes, the kernel deals the peers afresh.
import { once } from 'node:events';
import { isMainThread, parentPort, Worker, workerData } from 'node:worker_threads';
import { openPort } from 'ecn-rtp';

const HOST = '127.0.0.1';
const WORKERS = 2;
const CALLS = 64;
const PACKETS_PER_CALL = 10;
const AUDIO = { payloadType: 0, clockRate: 8000 };
const FRAME = { ms: 20, samples: 160 };

/** Sends each caller's audio back. */
function serve() {
  const port = openPort({ address: HOST, port: workerData.port, reusePort: true });
  let calls = 0;
  port.on('peer', (remote) => {
    calls++;
    const session = port.createSession({ remote, controller: 'fixed' });
    const stream = session.addStream(AUDIO);
    session.on('rtp', (packet) => stream.forward(packet.data));
    session.on('member', ({ change }) => change !== 'joined' && session.close());
  });
  parentPort.postMessage(port.address().port);
  parentPort.once('message', () => {
    port.close();
    parentPort.postMessage(calls);
  });
}

/** Talks until enough has come back. */
function call(serverPort) {
  const port = openPort({ address: HOST });
  const session = port.createSession({ remote: { address: HOST, port: serverPort }, controller: 'fixed' });
  const stream = session.addStream(AUDIO);
  let frames = 0;
  let echoes = 0;
  const timer = setInterval(() => {
    stream.send(Buffer.alloc(FRAME.samples), { timestamp: FRAME.samples * frames++ });
  }, FRAME.ms);
  return new Promise((resolve) => {
    session.on('rtp', () => {
      if (++echoes !== PACKETS_PER_CALL) return;
      clearInterval(timer);
      resolve(port);
    });
  });
}

async function main() {
  const workers = [];
  // The first worker lets the system choose the port, and the others join it.
  let port = 0;
  while (workers.length < WORKERS) {
    workers.push(new Worker(new URL(import.meta.url), { workerData: { port } }));
    [port] = await once(workers.at(-1), 'message');
  }

  const callers = await Promise.all(Array.from({ length: CALLS }, () => call(port)));
  for (const caller of callers) caller.close();

  for (const [i, worker] of workers.entries()) {
    worker.postMessage('stop');
    const [calls] = await once(worker, 'message');
    console.log(`Worker ${i + 1} served ${calls} of ${CALLS} calls on port ${port}`);
  }
}

if (process.platform !== 'linux') console.log('reusePort needs Linux.');
else if (isMainThread) await main();
else serve();
