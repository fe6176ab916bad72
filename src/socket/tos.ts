// The IPv4 TOS byte and the IPv6 traffic class: six bits of DSCP, then two of ECN (RFC 3168 §5).
import { checkInteger, invalidArgument } from '../errors.js';
import type { Ecn } from '../marks.js';

const ECN_BITS = 2;
const ECN_MASK = 0b11;
const MAX_DSCP = 63;

export const tosOf = (dscp: number, ecn: Ecn): number => (dscp << ECN_BITS) | ecn;
export const ecnOf = (tos: number): Ecn => (tos & ECN_MASK) as Ecn;
export const dscpOf = (tos: number): number => tos >> ECN_BITS;

export function checkEcn(ecn: unknown): Ecn {
  if (typeof ecn === 'number' && (ecn & ECN_MASK) === ecn) return ecn as Ecn;
  throw invalidArgument('ecn', 'Ecn.NotEct, Ecn.Ect1, Ecn.Ect0 or Ecn.Ce', ecn);
}

export const checkDscp = (dscp: unknown): number => checkInteger('dscp', dscp, 0, MAX_DSCP);
