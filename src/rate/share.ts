interface Claim {
  readonly priority: number;
  readonly maxBitsPerSecond: number;
}

/** Splits a rate by priority. What one stream cannot use goes to the others. */
export function shareRate<T extends Claim>(bitsPerSecond: number, claims: readonly T[]): Map<T, number> {
  const shares = new Map<T, number>();
  let left = bitsPerSecond;
  let priorities = claims.reduce((sum, { priority }) => sum + priority, 0);
  for (const claim of claims.toSorted(
    (a, b) => a.maxBitsPerSecond / a.priority - b.maxBitsPerSecond / b.priority || 0,
  )) {
    const share = Math.min(claim.maxBitsPerSecond, (left * claim.priority) / priorities);
    shares.set(claim, share);
    left -= share;
    priorities -= claim.priority;
  }
  return shares;
}
