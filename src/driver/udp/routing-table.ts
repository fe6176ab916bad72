import type { Peer } from '../../socket/batch/socket.js';
import type { Call } from './call.js';
import { FreeCalls } from './free-calls.js';
import { isLeftover, leftoverAt } from './leftovers.js';

const NONE: readonly never[] = [];
/** A datagram from an unknown endpoint is held against this many calls at most, however many the port has. */
const MAX_CANDIDATES = 64;
/** The calls at an address are told this often that media comes from another of its ports. */
const STRAY_NOTE_MS = 500;

function addTo<Key>(lists: Map<Key, Call[]>, key: Key, call: Call): void {
  const calls = lists.get(key);
  if (calls) calls.push(call);
  else lists.set(key, [call]);
}

function takeFrom<Key>(lists: Map<Key, Call[]>, key: Key, call: Call): void {
  const calls = lists.get(key) ?? [];
  if (calls.includes(call)) calls.splice(calls.indexOf(call), 1);
  if (calls.length === 0) lists.delete(key);
}

/** Which of a port's calls a datagram belongs to, by where it came from. */
export class RoutingTable {
  /** Each with the endpoints and the addresses under which it is listed. */
  readonly calls = new Map<Call, { peers: Peer[]; addresses: string[] }>();
  /** A group's members send from their own addresses, so its session takes whatever no other claims. */
  group: Call | undefined;
  /** Rises whenever an endpoint may have come to belong to another call. */
  changes = 0;
  readonly #byEndpoint = new Map<string, Call>();
  /** Of a port that has just one, as is usual with SIP. */
  #only: Call | undefined;
  /** Where RTCP is only expected. Another peer's RTP may turn out to be there. */
  readonly #byGuess = new Map<string, Call>();
  readonly #byAddress = new Map<string, Call[]>();
  /** By their own SSRCs and those of their members. */
  readonly #bySsrc = new Map<number, Call[]>();
  #free: FreeCalls | undefined;

  at(peer: Peer): Call | undefined {
    return this.#byEndpoint.get(peer.key);
  }

  /** Quicker than `at`, but it may give another endpoint's call. */
  likelyAt(peer: Peer): Call | undefined {
    return this.#only ?? this.at(peer);
  }

  expectedAt(peer: Peer): Call | undefined {
    return this.#byGuess.get(peer.key);
  }

  /** The calls with a peer at this address. Of a trunk's many, it gives the first and those that know these SSRCs. */
  neighbours({ address }: Peer, ssrcs: readonly (number | undefined)[]): readonly Call[] {
    const all = this.#byAddress.get(address) ?? NONE;
    if (all.length <= MAX_CANDIDATES) return all;
    const knowing = ssrcs.flatMap((ssrc) => (ssrc === undefined ? NONE : this.knowing(ssrc)));
    return [
      ...knowing.filter((call) => this.calls.get(call)?.addresses.includes(address)),
      ...all.slice(0, MAX_CANDIDATES),
    ];
  }

  knowing(ssrc: number): readonly Call[] {
    return this.#bySsrc.get(ssrc)?.slice(0, MAX_CANDIDATES) ?? NONE;
  }

  noteSsrc(call: Call, ssrc: number, isKnown: boolean): void {
    if (!this.calls.has(call)) return;
    (isKnown ? addTo : takeFrom)(this.#bySsrc, ssrc, call);
    if (!isKnown) this.#free?.add(call);
  }

  /** Media has come from an endpoint that has no call. It may be a peer's, from behind a NAT. */
  noteStray({ address }: Peer, now: number): void {
    const calls = this.#only ? [this.#only] : (this.#byAddress.get(address) ?? NONE);
    if (calls.length > MAX_CANDIDATES && now - calls[0].route.lastElsewhereAt < STRAY_NOTE_MS) return;
    for (const { route } of calls) route.lastElsewhereAt = now;
  }

  /** Lists a call where its route now leads. */
  link(call: Call): void {
    this.#unlink(call);
    const { rtp, rtcp, signalled, knownRtcp } = call.route;
    const known = [rtp?.peer, knownRtcp, signalled?.rtp, signalled?.rtcp].filter(
      (peer) => peer !== undefined,
    );
    const addresses = [...new Set(known.map(({ address }) => address))];
    for (const { key } of known) {
      const holder = this.#byEndpoint.get(key)?.route;
      if (!holder || holder.isSuspended) this.#byEndpoint.set(key, call);
    }
    if (rtcp && !known.some(({ key }) => key === rtcp.peer.key)) {
      this.#byGuess.set(rtcp.peer.key, call);
      known.push(rtcp.peer);
    }
    for (const address of addresses) addTo(this.#byAddress, address, call);
    this.calls.set(call, { peers: [...new Set(known)], addresses });
    this.#only = this.calls.size === 1 ? call : undefined;
    this.#free?.add(call);
  }

  remove(call: Call): void {
    const { context, sender } = call.driver.core;
    for (const { ssrc } of [...context.members.all, ...sender.streams.inUse.values()])
      takeFrom(this.#bySsrc, ssrc, call);
    this.#unlink(call);
    this.calls.delete(call);
    this.#only = this.calls.size === 1 ? this.calls.keys().next().value : undefined;
    if (this.group === call) this.group = undefined;
  }

  /** The call that a peer from a new endpoint may take over: its own if it moved, or else one that waits. */
  claimable(from: Peer, ssrc: number, now: number): Call | undefined {
    const free = this.#freeCalls(now);
    const leftover = leftoverAt(from, ssrc, now);
    const mayTake = ({ route }: Call) =>
      route.isFree(now) && !isLeftover(leftover, route.signalled?.rtp, now);
    const isOwn = (call: Call) => call.hasMember(ssrc) && mayTake(call);
    const own = this.knowing(ssrc).find(isOwn) ?? free.first(MAX_CANDIDATES, now).find(isOwn);
    if (own) return own;
    // What is left of a call can only be for a new session that was signalled the same endpoint.
    const waiting = leftover
      ? [this.#byEndpoint.get(leftover.signalled ?? '') ?? [], ...free.first(MAX_CANDIDATES, now)].flat()
      : free.waitingFor(from, now);
    // Where several calls fit as well, any choice could be the wrong one.
    const [fitting, ...others] = new Set(waiting.filter((call) => call.route.isUnsettled && mayTake(call)));
    return fitting && others.length === 0 ? fitting : free.vacant(now);
  }

  vacant(now: number): Call | undefined {
    return this.#freeCalls(now).vacant(now);
  }

  #freeCalls(now: number): FreeCalls {
    if (!this.#free?.isFresh(now)) this.#free = new FreeCalls(this.calls.keys(), now);
    return this.#free;
  }

  #unlink(call: Call): void {
    this.changes++;
    const { peers = NONE, addresses = NONE } = this.calls.get(call) ?? {};
    for (const table of [this.#byEndpoint, this.#byGuess])
      for (const { key } of peers) if (table.get(key) === call) table.delete(key);
    for (const address of addresses) takeFrom(this.#byAddress, address, call);
  }
}
