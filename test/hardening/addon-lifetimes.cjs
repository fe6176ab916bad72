// Scenarios in which a socket, a timer or a parser ends at a bad moment.
const assert = require('node:assert/strict');
const { once } = require('node:events');
const { closeSync, openSync } = require('node:fs');
const { setTimeout: sleep } = require('node:timers/promises');
const { Worker } = require('node:worker_threads');
const support = require('./addon-support.cjs');

const { HOST, RECEIVER_REPORT, addon, batchOf, countDescriptors, createTimer, load, nextTurn, open, selfOf } =
  support;

const BYTE = Buffer.alloc(1);

/** Runs `work(support, ready)` in a worker. It cannot see this file's variables. */
const startWorker = (work) =>
  new Worker(
    `(${work})(require(${JSON.stringify(require.resolve('./addon-support.cjs'))}),
      () => require('node:worker_threads').parentPort.postMessage(0))`,
    { eval: true },
  );

const WORK = {
  idle: ({ open, createTimer }, ready) => {
    open();
    createTimer(() => {}).arm(1e6);
    ready();
  },
  loading: ({ addon }, ready) => {
    ready();
    addon();
    for (;;);
  },
  openingAndClosing: ({ addon, open, createTimer }, ready) => {
    addon();
    for (ready(); ; ) {
      open().close();
      createTimer(() => {}).close();
    }
  },
  constructing: ({ addon }, ready) => {
    const { Socket, Timer } = addon();
    for (ready(); ; ) {
      new Socket();
      new Timer();
    }
  },
  insideListener: ({ open, selfOf }, ready) => {
    const socket = open();
    const send = () => socket.send(Buffer.alloc(1), selfOf(socket));
    socket.on('batch', () => {
      for (ready(); ; ) send();
    });
    send();
  },
  echoing: ({ HOST, load }, ready) => {
    const socket = load('index').createSocket('udp4', (bytes, { port }) => socket.send(bytes, port, HOST));
    socket.once('message', ready).bind(0, HOST, () => {
      for (let i = 0; i < 50; i++) socket.send('a', socket.address().port, HOST);
    });
  },
  insideTimer: ({ createTimer }, ready) => {
    const timer = createTimer(() => {
      for (ready(); ; ) timer.arm(0);
    });
    timer.arm(0);
  },
  parsing: ({ addon, load, RECEIVER_REPORT }, ready) => {
    const { parseRtcp } = load('index');
    addon();
    for (ready(); ; ) {
      parseRtcp(Buffer.from(RECEIVER_REPORT));
      try {
        addon().indexRtcp();
      } catch {}
    }
  },
};

async function collectUntil(isDone) {
  do {
    // Looking at a weak reference holds its object for the rest of the turn.
    await nextTurn();
    globalThis.gc();
  } while (!isDone());
}

module.exports = {
  async 'closes a socket, and another that is ready, inside a listener'() {
    const sockets = [open(), open()];
    let batches = 0;
    for (const socket of sockets) {
      socket.on('batch', () => {
        batches++;
        for (const each of sockets) each.close();
        // This takes a descriptor number that the loop still has an event for.
        open().on('batch', assert.fail).unref();
        globalThis.gc();
      });
      socket.send(BYTE, selfOf(socket));
    }
    await once(sockets[0], 'close');
    await nextTurn();
    assert.equal(batches, 1);
  },

  async 'closes between two messages of one read'() {
    const socket = load('index').createSocket('udp4');
    await once(socket.bind(0, HOST), 'listening');
    const messages = [];
    socket.on('message', (message) => {
      if (messages.push(String(message)) === 2) queueMicrotask(() => socket.close());
    });
    for (const text of 'abcd') socket.send(text, socket.address().port, HOST);
    await once(socket, 'close');
    await nextTurn();
    assert.deepEqual(messages, ['a', 'b']);
  },

  async 'closes a timer, and another that is due, inside a callback'() {
    let calls = 0;
    await new Promise((resolve) => {
      const timers = [0, 1].map(() =>
        createTimer(() => {
          calls++;
          for (const timer of timers) timer.close();
          timers[0].arm(0);
          globalThis.gc();
          resolve();
        }),
      );
      for (const timer of timers) timer.arm(0);
    });
    await nextTurn();
    assert.equal(calls, 1);
  },

  async 'opens a native timer again inside its own callback'() {
    const timer = new (addon().Timer)();
    for (let i = 0; i < 3; i++) {
      await new Promise((resolve) => {
        const onReady = () => resolve(timer.close());
        assert.deepEqual([timer.open(onReady), timer.open(onReady) < 0, timer.arm(0)], [0, true, 0]);
      });
    }
    assert.ok(timer.arm(0) < 0);
  },

  async 'closes with sends pending, and settles each of them'() {
    const sink = open();
    for (const offload of [true, false]) {
      const socket = load('index').createSocket({ type: 'udp4', offload });
      await once(socket.bind(0, HOST), 'listening');
      // More than the outbox holds, in trains of every length.
      const sizes = Array.from({ length: 2500 }, (_, i) => Math.floor(Math.sqrt(i)) * 7);
      const results = sizes.map(
        (size) =>
          new Promise((resolve) => {
            socket.send(Buffer.alloc(size), sink.address().port, HOST, (error, n) => resolve(error ?? n));
          }),
      );
      socket.close();
      assert.deepEqual(await Promise.all(results), sizes);
    }
    sink.close();
  },

  async 'keeps an open socket and an armed timer from the collector'() {
    const sender = open();
    let port;
    const arrived = new Promise((resolve) => {
      const socket = open().on('batch', function () {
        resolve(this.close());
      });
      port = socket.address().port;
    });
    const fired = new Promise((resolve) => createTimer(resolve).arm(20));
    await nextTurn();
    globalThis.gc();
    sender.send(BYTE, sender.peer(port, HOST));
    sender.close();
    await Promise.all([arrived, fired]);
  },

  async 'frees the descriptors of native objects that are collected while open'() {
    open().close();
    const before = countDescriptors();
    const ignore = () => false;
    (() => {
      for (let i = 0; i < 20; i++) {
        const [socket, timer] = [new (addon().Socket)(), new (addon().Timer)()];
        socket.open(new (addon().Memory)(), false, true, ignore);
        // An unbound socket is always writable, so it is called on every turn.
        socket.watch(load('addon/socket').WRITABLE);
        timer.open(ignore);
        timer.arm(0);
      }
    })();
    assert.equal(countDescriptors(), before + 40);
    await collectUntil(() => countDescriptors() === before);
  },

  async 'lets the collector have closed sockets, closed timers and parsers'() {
    const weak = (() => {
      const [socket, timer, parser] = [open(), createTimer(() => timer), new (load('index').RtcpParser)()];
      socket.send(BYTE, selfOf(socket));
      parser.parse(batchOf(Buffer.from(RECEIVER_REPORT)));
      socket.close();
      timer.close();
      return [socket, timer, parser].map((object) => new WeakRef(object));
    })();
    await collectUntil(() => weak.every((reference) => !reference.deref()));
  },

  async 'outlives workers that are terminated in the middle of anything'() {
    await once(
      startWorker(() => {}),
      'exit',
    );
    const before = countDescriptors();
    for (const [name, work] of Object.entries(WORK)) {
      for (const delayMs of [0, 2, 5]) {
        const worker = startWorker(work);
        await once(worker, 'message');
        await sleep(delayMs);
        assert.equal(await worker.terminate(), 1, name);
        assert.equal(countDescriptors(), before, name);
      }
    }
  },

  async 'outlives workers that exit or throw inside a listener'() {
    const exiting = startWorker(({ open, selfOf }) => {
      const socket = open().on('batch', () => process.exit(7));
      socket.send(Buffer.alloc(1), selfOf(socket));
    });
    assert.deepEqual(await once(exiting, 'exit'), [7]);
    const throwing = startWorker(({ open, createTimer }) => {
      open();
      createTimer(() => {
        throw new Error('thrown');
      }).arm(0);
    });
    assert.equal((await once(throwing, 'error'))[0].message, 'thrown');
  },

  async 'reports that no descriptor is left, parses all the same, and recovers'() {
    const { createSocket, parseRtcp } = load('index');
    const survivor = open();
    createTimer(() => {}).close();
    const before = countDescriptors();
    const files = [];
    assert.throws(() => {
      for (;;) files.push(openSync('/dev/null'));
    }, /EMFILE/);

    assert.throws(open, { code: 'EMFILE' });
    assert.throws(() => createTimer(() => {}), { code: 'EMFILE' });
    const socket = createSocket('udp4');
    assert.equal((await once(socket.bind(0, HOST), 'error'))[0].code, 'EMFILE');
    assert.equal(parseRtcp(Buffer.from(RECEIVER_REPORT)).packets[0].ssrc, 7);
    survivor.send(BYTE, selfOf(survivor));
    await once(survivor, 'batch');

    for (const file of files) closeSync(file);
    assert.equal(countDescriptors(), before);
    await once(socket.bind(0, HOST), 'listening');
    assert.equal(socket.ecnMode, 'setread');
    socket.close();
    survivor.close();
  },
};
