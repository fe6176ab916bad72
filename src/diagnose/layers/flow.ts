import { SocketAddress } from 'node:net';

export interface Flow {
  /** The source and then the destination address, a character for each byte: a key for maps. */
  hosts: string;
  sourcePort: number;
  destinationPort: number;
}

export const reverseHosts = (hosts: string): string =>
  hosts.slice(hosts.length / 2) + hosts.slice(0, hosts.length / 2);

export function reverseFlow({ hosts, sourcePort, destinationPort }: Flow): Flow {
  return { hosts: reverseHosts(hosts), sourcePort: destinationPort, destinationPort: sourcePort };
}

export const flowKey = ({ hosts, sourcePort, destinationPort }: Flow): string =>
  hosts + String.fromCharCode(sourcePort, destinationPort);

export function sourceAddress({ hosts }: Flow): string {
  const bytes = Buffer.from(hosts.slice(0, hosts.length / 2), 'latin1');
  if (bytes.length === 4) return bytes.join('.');
  const address = bytes.toString('hex').replace(/.{4}(?!$)/g, '$&:');
  return new SocketAddress({ address, family: 'ipv6' }).address;
}
