import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';
import { createNetwork } from '../support/namespace.js';

const PEER = fileURLToPath(new URL('./ecn-peer.mjs', import.meta.url));

export const PORT = 5004;

/** Hosts that last as long as the test. */
export function hosts(count) {
  const network = createNetwork(count);
  onTestFinished(network.close);
  return network.hosts;
}

export async function startPeer(host, options) {
  const peer = host.run(process.execPath, PEER, JSON.stringify(options));
  await peer.waitFor(/ready/);
  return peer;
}
