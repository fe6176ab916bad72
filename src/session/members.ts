import { SsrcMap } from '../collections/ssrc-map.js';
import type { EventQueue } from './events.js';
import type { Transport } from './transport.js';

export const MAX_MEMBERS = 4096;
/** ECN is checked with this many receivers behind one unicast address, so that made-up ones cost no time. */
const MAX_UNICAST_CNAMES = 32;

/** Another SSRC in the session. */
export interface Member {
  readonly ssrc: number;
  cname: string | undefined;
  /** It sends RTCP of its own. A mixer's contributors are only named in the mixer's (RFC 3550 §7.3). */
  isReporter: boolean;
  lastHeardAt: number;
  /** Its last SR: the middle of its NTP time, and when it came. */
  lastSr: { stamp: number; at: number } | undefined;
}

/** The member table (RFC 3550 §6.3). When it is full newcomers are refused, so that nobody can be pushed out. */
export class Members {
  /** How many have ever joined. */
  joins = 0;
  readonly #bySsrc = new SsrcMap<Member>();
  readonly #events: EventQueue;
  readonly #transport: Transport;
  readonly #maxCnames: number;
  /** How many reporting SSRCs each has. */
  readonly #cnameUses = new Map<string, number>();
  #haveCnamesChanged = false;

  constructor(events: EventQueue, transport: Transport, multicast: boolean) {
    this.#events = events;
    this.#transport = transport;
    this.#maxCnames = multicast ? MAX_MEMBERS : MAX_UNICAST_CNAMES;
  }

  get size(): number {
    return this.#bySsrc.size;
  }

  get all(): Member[] {
    return this.#bySsrc.values();
  }

  get(ssrc: number): Member | undefined {
    return this.#bySsrc.get(ssrc);
  }

  /** False if there is no room. The first CNAME stands: another is a collision or a forgery (RFC 3550 §8.2). */
  hear(ssrc: number, now: number, cname?: string): boolean {
    let member = this.#bySsrc.get(ssrc);
    if (!member) {
      if (this.#bySsrc.size >= MAX_MEMBERS) return false;
      member = { ssrc, cname: undefined, isReporter: false, lastHeardAt: now, lastSr: undefined };
      this.#bySsrc.set(ssrc, member);
      this.joins++;
      this.#transport.noteSsrc?.(ssrc, true);
      this.#events.push('member', { ssrc, change: 'joined' });
    }
    member.lastHeardAt = now;
    if (member.cname !== undefined || cname === undefined) return true;
    member.cname = cname;
    this.#countCname(member, 1);
    return true;
  }

  /** Undefined for an SSRC that is no member. */
  heardReport(ssrc: number, now: number): Member | undefined {
    const member = this.#bySsrc.get(ssrc);
    if (member) member.lastHeardAt = now;
    if (!member || member.isReporter) return member;
    member.isReporter = true;
    this.#countCname(member, 1);
    return member;
  }

  /** False if it was none. */
  remove(ssrc: number, change: 'left' | 'timed-out'): boolean {
    const member = this.#bySsrc.get(ssrc);
    if (!member) return false;
    this.#bySsrc.delete(ssrc);
    this.#countCname(member, -1);
    this.#transport.noteSsrc?.(ssrc, false);
    this.#events.push('member', { ssrc, change });
    return true;
  }

  /** The CNAMEs of the members that report, if those have changed since the last call. */
  takeChangedCnames(): string[] | undefined {
    if (!this.#haveCnamesChanged) return undefined;
    this.#haveCnamesChanged = false;
    const cnames: string[] = [];
    for (const cname of this.#cnameUses.keys()) if (cnames.push(cname) === this.#maxCnames) break;
    return cnames;
  }

  #countCname({ cname, isReporter }: Member, step: number): void {
    if (cname === undefined || !isReporter) return;
    const before = this.#cnameUses.get(cname) ?? 0;
    if (before + step === 0) this.#cnameUses.delete(cname);
    else this.#cnameUses.set(cname, before + step);
    this.#haveCnamesChanged ||= before === 0 || before + step === 0;
  }
}
