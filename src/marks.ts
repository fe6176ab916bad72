/** The ECN field of the IP header, as the two bits on the wire (RFC 3168 §5). */
export const Ecn = Object.freeze({ NotEct: 0, Ect1: 1, Ect0: 2, Ce: 3 } as const);
export type Ecn = (typeof Ecn)[keyof typeof Ecn];

/** The two marks that a sender may choose between. */
export type Ect = typeof Ecn.Ect0 | typeof Ecn.Ect1;

/** What an endpoint can do with marks (RFC 6679 §6.1). */
export type EcnMode = 'setread' | 'setonly' | 'readonly';

/** How a sender finds out whether the path carries ECN (RFC 6679 §7.2). */
export type EcnMethod = 'rtp' | 'ice' | 'leap';
