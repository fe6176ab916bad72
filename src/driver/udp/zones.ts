// A link-local address means something only together with its interface, the zone (RFC 4007 §6).
import { invalidArgument } from '../../errors.js';
import type { BatchSocket, Peer } from '../../socket/batch/socket.js';
import { isGroup } from '../../socket/peer.js';

const isLinkLocal = (address: string): boolean => /^fe[89ab][\da-f]:/i.test(address);

export const splitZone = (address: string): [string, string?] => address.split('%') as [string, string?];

export function checkZone(name: string, address: string, given = address): void {
  if (!isLinkLocal(address) || address.includes('%')) return;
  throw invalidArgument(
    name,
    "given with an interface of this host, as in 'fe80::1%eth0', since it is link-local",
    given,
  );
}

/**
 * The peer as the kernel will name the source of its answers: with a zone if it is link-local, and else without.
 * SDP carries no zone, so that of the socket's own address stands in.
 */
export function zoned(socket: BatchSocket, peer: Peer, given: string): Peer {
  const [address, zone] = splitZone(peer.address);
  if (!isLinkLocal(address))
    return zone === undefined || isGroup(address) ? peer : socket.peer(peer.port, address);
  const [, ownZone] = splitZone(socket.address().address);
  const found = given.includes('%') || !ownZone ? peer : socket.peer(peer.port, `${address}%${ownZone}`);
  checkZone('the remote address', found.address, given);
  return found;
}
