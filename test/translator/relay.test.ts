import { spawn } from 'node:child_process';
import { on, once } from 'node:events';
import { createInterface } from 'node:readline';
import { describe, expect, it, onTestFinished } from 'vitest';
import { createBatchSocket, createSession, Ecn } from '../../src/index.js';
import { VIDEO } from '../support/call.js';

const address = '127.0.0.1';

/** Runs the example itself, and gives its port. */
async function startRelay(toPort, flags) {
  const args = ['examples/relay.mjs', '--to', `${address}:${toPort}`, ...flags];
  const relay = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'inherit'] });
  onTestFinished(() => relay.kill());
  const [line] = await once(createInterface(relay.stdout), 'line');
  return Number(/port (\d+)/.exec(line)[1]);
}

function closing(resource) {
  onTestFinished(() => resource.close());
  return resource;
}

describe('examples/relay.mjs', () => {
  it.each([
    [[], { state: 'active', reason: null }, true],
    [['--no-ecn'], { state: 'failed', reason: 'cleared' }, false],
  ])('with %j leaves ECN between two sessions at %j', async (flags, status, carriesMarks) => {
    const local = { address };
    const receiver = closing(createSession({ local }));
    const port = await startRelay(receiver.port.address().port, flags);
    const sender = closing(createSession({ local, remote: { address, port }, controller: 'fixed' }));
    const stream = sender.addStream(VIDEO);
    let timestamp = 0;
    const timer = setInterval(() => stream.send(Buffer.alloc(200), { timestamp: timestamp++ }), 5);
    onTestFinished(() => clearInterval(timer));

    for await (const [event] of on(sender, 'ecn')) {
      if (event.state === 'probing') continue;
      expect(event).toMatchObject(status);
      break;
    }
    const [inbound] = receiver.getStats().inbound;
    expect(inbound.ssrc).toBe(stream.ssrc);
    expect(inbound.packetsReceivedWithEct0 > 0).toBe(carriesMarks);
  });

  it.each([
    [[], { 0: Ecn.Ce, 1: Ecn.Ect1, 2: Ecn.Ect0, 3: Ecn.NotEct }],
    [['--no-ecn'], { 1: Ecn.NotEct, 2: Ecn.NotEct, 3: Ecn.NotEct }],
  ])('with %j delivers CE, ECT(1), ECT(0) and marked RTCP as %j', async (flags, expected) => {
    const [from, to] = [0, 1].map(() => closing(createBatchSocket({ address })));
    const relay = from.peer(await startRelay(to.address().port, flags), address);
    const arrived = {};
    const done = new Promise((resolve) => {
      to.on('batch', (batch) => {
        for (let i = 0; i < batch.count; i++) arrived[batch.bytes[batch.offsets[i] + 2]] = batch.ecn(i);
        if (Object.keys(expected).every((id) => id in arrived)) resolve();
      });
    });
    for (const [id, mark] of [Ecn.Ce, Ecn.Ect1, Ecn.Ect0, Ecn.Ect0].entries())
      from.send(Uint8Array.of(0x80, id === 3 ? 201 : 96, id), relay, mark);
    await done;
    expect(arrived).toEqual(expected);
  });
});
