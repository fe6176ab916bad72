import type { Peer } from '../../socket/batch/socket.js';

const MAX_LEFTOVERS = 4096;
/** A phone that has missed the end of its call goes on until its own timers end it. */
const KEEP_MS = 60_000;

/**
 * The sources of calls that have ended or moved, with the endpoint that each call had been signalled. Their last
 * packets must not be taken for a new call's first. A port's number is soon used again, so this is the thread's.
 */
const leftovers = new Map<string, Leftover>();

interface Leftover {
  readonly signalled: string | undefined;
  at: number;
}

const nameOf = (from: Peer, ssrc: number): string => `${ssrc} ${from.key}`;

export function noteLeftovers(
  from: Peer,
  ssrcs: readonly number[],
  signalled: Peer | undefined,
  now: number,
): void {
  for (const ssrc of ssrcs) {
    leftovers.delete(nameOf(from, ssrc));
    leftovers.set(nameOf(from, ssrc), { signalled: signalled?.key, at: now });
    if (leftovers.size > MAX_LEFTOVERS) leftovers.delete(leftovers.keys().next().value as string);
  }
}

/**
 * Undefined unless the source is a leftover. It is none to a session that was signalled the same endpoint, since that
 * may be the same call's new session.
 */
export function leftoverAt(from: Peer, ssrc: number, now: number): Leftover | undefined {
  const leftover = leftovers.size > 0 ? leftovers.get(nameOf(from, ssrc)) : undefined;
  return leftover && now - leftover.at <= KEEP_MS ? leftover : undefined;
}

export function isLeftover(
  leftover: Leftover | undefined,
  signalled: Peer | undefined,
  now: number,
): boolean {
  if (!leftover || !signalled || leftover.signalled === signalled.key) return false;
  leftover.at = now;
  return true;
}
