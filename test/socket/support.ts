import { once } from 'node:events';
import { onTestFinished } from 'vitest';
import { createBatchSocket } from '../../src/socket/batch/socket.js';

export function batchSocket(options = {}) {
  const socket = createBatchSocket({ address: '127.0.0.1', recvBufferSize: 1 << 21, ...options });
  onTestFinished(() => socket.close());
  return socket;
}

/** Resolves with copies of the next `count` datagrams. */
export function collect(socket, count) {
  const all = [];
  return new Promise((resolve) => {
    socket.on('batch', function onBatch(batch) {
      for (let i = 0; i < batch.count; i++) {
        const bytes = Buffer.from(
          batch.bytes.subarray(batch.offsets[i], batch.offsets[i] + batch.lengths[i]),
        );
        all.push({
          bytes,
          ecn: batch.ecn(i),
          dscp: batch.dscp(i),
          peer: batch.peer(i),
          localAddress: batch.localAddress(i),
          at: batch.receivedAt(i),
        });
      }
      if (all.length < count) return;
      socket.off('batch', onBatch);
      resolve(all);
    });
  });
}

export function closedAfterTest(socket) {
  onTestFinished(() => socket[Symbol.asyncDispose]());
  return socket;
}

export async function bound(socket, address = '127.0.0.1') {
  await once(closedAfterTest(socket).bind(0, address), 'listening');
  return socket;
}

/** What is made meanwhile runs on node:dgram and setTimeout for good. */
export function asIfOnBun(make) {
  process.versions.bun = '1.0.0';
  try {
    return make();
  } finally {
    delete process.versions.bun;
  }
}
