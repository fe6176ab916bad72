import { once } from 'node:events';
import { describe, expect, it, onTestFinished } from 'vitest';
import { EcnCheck } from '../../src/ecn/ice-check.js';
import { Ecn } from '../../src/marks.js';
import { createBatchSocket } from '../../src/socket/batch/socket.js';
import { classify } from '../../src/wire/demux.js';
import { rtp } from '../inspect/capture-files.js';
import { run, startReceiver } from '../inspect/command.js';

function openSocket() {
  const socket = createBatchSocket({ address: '127.0.0.1' });
  onTestFinished(() => socket.close());
  return socket;
}

async function nextOfKind(socket, kind) {
  socket.on('batch', (batch) => {
    for (let i = 0; i < batch.count; i++) {
      const bytes = Buffer.from(batch.bytes.subarray(batch.offsets[i], batch.offsets[i] + batch.lengths[i]));
      socket.emit(classify(bytes), { bytes, ecn: batch.ecn(i) });
    }
  });
  return (await once(socket, kind))[0];
}

describe('ecn-rtp probe', () => {
  it('finds that loopback carries ECN and DSCP', async () => {
    const { status, json } = await run([
      'probe',
      `127.0.0.1:${await startReceiver()}`,
      '--dscp',
      34,
      '--json',
    ]);
    expect(status).toBe(0);
    expect(json).toMatchObject({ verdict: 'carries-ecn', dscp: { value: 34, outcome: 'intact' } });
    expect(json.rttMs.min).toBeGreaterThan(0);
  });

  it('fails with a silent peer, and says so', async () => {
    const { status, stdout } = await run(['probe', `127.0.0.1:${openSocket().address().port}`]);
    expect(status).toBe(1);
    expect(stdout).toMatch(/^No answer, even to unmarked packets/);
  });
});

describe('ecn-rtp recv', () => {
  it.each(['a stranger', 'a peer that sends RTP'])('answers the ECN check of %s, unmarked', async (who) => {
    const socket = openSocket();
    const receiver = socket.peer(await startReceiver(), '127.0.0.1');
    if (who !== 'a stranger') {
      for (const sequence of [1, 2, 3]) socket.send(rtp({ sequence }), receiver);
      await nextOfKind(socket, 'rtcp');
    }
    const check = new EcnCheck({ ecn: Ecn.Ect1, random: () => 0.5 });
    socket.send(check.poll(0), receiver, check.ecn);
    const { bytes, ecn } = await nextOfKind(socket, 'stun');
    check.receive(bytes, 1);
    expect(ecn).toBe(Ecn.NotEct);
    expect(check.result).toMatchObject({
      outcome: 'passed',
      arrivedAs: Ecn.Ect1,
      mapped: { port: socket.address().port },
    });
  });
});
