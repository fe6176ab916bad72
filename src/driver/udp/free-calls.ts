import type { Peer } from '../../socket/batch/socket.js';
import type { Call } from './call.js';

/** Less than a peer must be silent before its call is free. */
const FRESH_MS = 100;
const ALL = 'all';
const VACANT = 'vacant';
const WAITING = 'waiting';

const isWaiting = ({ route }: Call): boolean => route.isUnsettled;

/**
 * The calls of a port that a peer from a new endpoint could take. Mere silence frees a call, so it takes a look at all of
 * them to know. One look serves for a while, and a stranger's datagram then costs the same on any port.
 */
export class FreeCalls {
  readonly #madeAt: number;
  /** A call stays in these after it has ceased to belong there, until a search finds that. */
  readonly #lists = new Map<string, Set<Call>>();

  constructor(calls: Iterable<Call>, now: number) {
    this.#madeAt = now;
    for (const call of calls) if (call.route.isFree(now)) this.add(call);
  }

  isFresh(now: number): boolean {
    return now - this.#madeAt < FRESH_MS;
  }

  /** For a call that may have become free since the look. */
  add(call: Call): void {
    const { mayMove, signalled } = call.route;
    if (!mayMove) return;
    const names = [ALL, ...(call.isVacant ? [VACANT] : [])];
    if (signalled && isWaiting(call)) names.push(WAITING, signalled.rtp.address, String(signalled.rtp.port));
    for (const name of names) this.#lists.set(name, (this.#lists.get(name) ?? new Set<Call>()).add(call));
  }

  first(count: number, now: number): Call[] {
    return this.#find(ALL, count, () => true, now);
  }

  vacant(now: number): Call | undefined {
    return this.#find(VACANT, 1, ({ isVacant }) => isVacant, now)[0];
  }

  /** The calls that fit best, or two of them. A NAT often keeps the address or the port. */
  waitingFor({ address, port }: Peer, now: number): Call[] {
    const atAddress = this.#find(
      address,
      2,
      (call) => isWaiting(call) && call.route.signalled?.rtp.address === address,
      now,
    );
    if (atAddress.length > 0) return atAddress;
    const atPort = this.#find(
      String(port),
      2,
      (call) => isWaiting(call) && call.route.signalled?.rtp.port === port,
      now,
    );
    return atPort.length > 0 ? atPort : this.#find(WAITING, 2, isWaiting, now);
  }

  #find(name: string, most: number, belongs: (call: Call) => boolean, now: number): Call[] {
    const found: Call[] = [];
    const calls = this.#lists.get(name);
    for (const call of calls ?? []) {
      if (call.driver.isClosed || !call.route.isFree(now) || !belongs(call)) calls?.delete(call);
      else if (found.push(call) === most) break;
    }
    return found;
  }
}
