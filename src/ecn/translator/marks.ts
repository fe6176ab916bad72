import { checkInteger, invalidArgument } from '../../errors.js';
import { Ecn } from '../../marks.js';

/** The leg on which a translator sends a packet on. */
export interface ForwardingLeg {
  /** False for a leg that failed its ECN check, or never agreed to ECN. Default true. */
  carriesEcn?: boolean;
  /** The translator is overloaded, and this packet is to say so. Default false. */
  congested?: boolean;
}

/** A mark that could not be read counts as none. */
const checkMark = (name: string, mark: Ecn | undefined): Ecn =>
  checkInteger(name, mark ?? Ecn.NotEct, Ecn.NotEct, Ecn.Ce) as Ecn;

/**
 * The mark for a forwarded RTP packet, and for each piece of a split one (RFC 6679 §8.1 and §8.2). Where
 * congestion cannot travel on as CE, it must travel on as a loss (§7.2.2, RFC 3168 §5).
 */
export function forwardMark(arrived: Ecn | undefined, leg?: ForwardingLeg): Ecn | 'drop' {
  const mark = checkMark('arrived', arrived);
  const outgoing = leg?.carriesEcn === false ? Ecn.NotEct : mark;
  if (mark !== Ecn.Ce && !leg?.congested) return outgoing;
  return outgoing === Ecn.NotEct ? 'drop' : Ecn.Ce;
}

/**
 * The mark for a packet made of several (RFC 6679 §8.2). ECT(0) wins over ECT(1), which would claim a scalable
 * sender for all of it (RFC 9331 §4.1).
 */
export function mergeMarks(arrived: readonly (Ecn | undefined)[]): Ecn {
  if (!Array.isArray(arrived) || arrived.length === 0)
    throw invalidArgument('arrived', 'an array of one mark or more', arrived);
  // On the wire the marks happen to rank just so: not-ECT, ECT(1), ECT(0), CE.
  let merged: Ecn = Ecn.NotEct;
  for (const mark of arrived) merged = Math.max(merged, checkMark('each of arrived', mark)) as Ecn;
  return merged;
}
