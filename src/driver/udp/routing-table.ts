import type { Peer } from '../../socket/batch-socket.js';
import { isLeftover } from './leftovers.js';
import type { RoutedSession } from './udp-session.js';

const NONE: readonly never[] = [];

/** Which of a port's sessions a datagram belongs to, by where it came from. */
export class RoutingTable<T extends RoutedSession> {
  /** Each with the endpoints and the addresses under which it is listed. */
  readonly sessions = new Map<T, { peers: Peer[]; addresses: string[] }>();
  /** A group's members send from their own addresses, so its session takes whatever no other claims. */
  group: T | undefined;

  readonly #byEndpoint = new Map<string, T>();
  /** Of a port that has just one, as is usual with SIP. */
  #only: T | undefined;
  /** Where RTCP is only expected. Another peer's RTP may turn out to be there. */
  readonly #byGuess = new Map<string, T>();
  readonly #byAddress = new Map<string, T[]>();

  at(peer: Peer): T | undefined {
    return this.#byEndpoint.get(peer.key);
  }

  /** Quicker than `at`, but it may give another endpoint's session. */
  likelyAt(peer: Peer): T | undefined {
    return this.#only ?? this.at(peer);
  }

  expectedAt(peer: Peer): T | undefined {
    return this.#byGuess.get(peer.key);
  }

  withAddress({ address }: Peer): readonly T[] {
    return this.#byAddress.get(address) ?? NONE;
  }

  /** Lists a session where its route now leads. */
  link(session: T): void {
    this.#unlink(session);
    const { rtp, rtcp, signalled, knownRtcp } = session.route;
    const known = [rtp?.peer, knownRtcp, signalled?.rtp, signalled?.rtcp].filter(
      (peer) => peer !== undefined,
    );
    const addresses = [...new Set(known.map(({ address }) => address))];
    for (const { key } of known) {
      const holder = this.#byEndpoint.get(key)?.route;
      if (!holder || holder.isSuspended) this.#byEndpoint.set(key, session);
    }
    if (rtcp && !known.some(({ key }) => key === rtcp.peer.key)) {
      this.#byGuess.set(rtcp.peer.key, session);
      known.push(rtcp.peer);
    }
    for (const address of addresses) {
      const others = this.#byAddress.get(address);
      if (others) others.push(session);
      else this.#byAddress.set(address, [session]);
    }
    this.sessions.set(session, { peers: known, addresses });
    this.#only = this.sessions.size === 1 ? session : undefined;
  }

  remove(session: T): void {
    this.#unlink(session);
    this.sessions.delete(session);
    this.#only = undefined;
    if (this.group === session) this.group = undefined;
  }

  /** The session that a peer from a new endpoint may take over: its own if it moved, or else one that waits. */
  claimable(from: Peer, ssrc: number, now: number): T | undefined {
    const free = [...this.sessions.keys()].filter(
      ({ route }) => route.isFree(now) && !isLeftover(from, ssrc, route.signalled?.rtp, now),
    );
    const own = free.find((session) => session.hasMember(ssrc));
    if (own) return own;
    // A NAT often keeps the address or the port. Where several calls fit as well, any choice could be the wrong one.
    const waiting = free.filter(({ route }) => route.isUnsettled);
    const fitting = [
      waiting.filter(({ route }) => route.signalled?.rtp.address === from.address),
      waiting.filter(({ route }) => route.signalled?.rtp.port === from.port),
      waiting,
    ].find(({ length }) => length > 0);
    return fitting?.length === 1 ? fitting[0] : this.vacant(now);
  }

  /** A session that takes any peer, and has none. */
  vacant(now: number): T | undefined {
    for (const session of this.sessions.keys()) {
      const { route } = session;
      if (!route.signalled && route.isFree(now) && session.takesAnyPeer && !session.hasMember())
        return session;
    }
    return undefined;
  }

  #unlink(session: T): void {
    const { peers = NONE, addresses = NONE } = this.sessions.get(session) ?? {};
    for (const table of [this.#byEndpoint, this.#byGuess])
      for (const { key } of peers) if (table.get(key) === session) table.delete(key);
    for (const address of addresses) {
      const others = this.#byAddress.get(address) ?? [];
      others.splice(others.indexOf(session), 1);
      if (others.length === 0) this.#byAddress.delete(address);
    }
  }
}
