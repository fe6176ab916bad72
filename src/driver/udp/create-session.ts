import { isIPv6 } from 'node:net';
import { isGroup } from '../../socket/peer.js';
import { Port, type UdpSession } from './port.js';
import type { PortOptions } from './port-sockets.js';
import type { UdpSessionOptions } from './udp-session.js';

export interface CreateSessionOptions extends UdpSessionOptions {
  /** By default any free port, in the remote address's family; for a group, the group's port. */
  local?: PortOptions;
}

function defaultPorts({ local, remote, rtcpMux }: CreateSessionOptions): PortOptions {
  if (remote && isGroup(remote.address)) {
    const { port, rtcpPort } = remote;
    return { port, rtcpPort: rtcpPort === port ? undefined : rtcpPort, reuseAddr: true };
  }
  return rtcpMux === false && !local?.port && !local?.reusePort ? { rtcpPort: 'next' } : {};
}

/**
 * Makes a session on a port of its own, which closes with it. It binds at once, or throws an error such as
 * EADDRINUSE.
 */
export function createSession(all: CreateSessionOptions = {}): UdpSession {
  const { local, ...options } = all;
  const address = isIPv6(options.remote?.address ?? '') ? '::' : '0.0.0.0';
  // Every socket of a group's port gets all of its datagrams, so there reuseAddr does the same, for a pair too.
  const reusePort = local?.reusePort && !isGroup(options.remote?.address ?? '');
  const port = new Port({ address, ...defaultPorts(all), ...local, reusePort }, true);
  try {
    return port.createSession(options);
  } catch (error) {
    port.close();
    throw error;
  }
}
