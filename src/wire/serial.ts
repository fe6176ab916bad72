// Arithmetic on the numbers that wrap on the wire.

/** `a - b` for 16-bit numbers, taking the shorter way round. */
export function difference16(a: number, b: number): number {
  return ((a - b) << 16) >> 16;
}

/** `a - b` for 32-bit numbers, taking the shorter way round. */
export function difference32(a: number, b: number): number {
  return (a - b) | 0;
}

/** The extended number nearest to `near` whose low 16 bits are those of `sequence`. */
export function extendNear(sequence: number, near: number): number {
  return near + difference16(sequence, near);
}

/**
 * The latest extended number up to `highest` whose low 16 bits are those of `sequence`. A receiver counts
 * its own cycles, so only these bits of what it reports mean anything to the sender (RFC 3550 §6.4.1).
 */
export function extendUpTo(sequence: number, highest: number): number {
  return highest - ((highest - sequence) & 0xffff);
}

/** RFC 3550 A.1's limits on a gap, and on reordering. A step within the second needs no other evidence. */
export const MAX_DROPOUT = 3000;
export const NEARBY = 100;
/** How far back a packet can still fill its place. Video outruns A.1's 100 within a few milliseconds. */
export const MAX_MISORDER = 2048;
