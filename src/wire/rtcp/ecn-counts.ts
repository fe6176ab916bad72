import { checkInteger } from '../../errors.js';
import type { EcnCounts } from './types.js';
import type { Writer } from './writer.js';

/** The counters that ECN feedback and the XR summary share (RFC 6679 §5.1), with their widths in bytes. */
const COUNTERS = [
  ['ect0', 4],
  ['ect1', 4],
  ['ce', 2],
  ['notEct', 2],
  ['lost', 2],
  ['duplicates', 2],
] as const;

export function writeEcnCounts(out: Writer, counts: EcnCounts, name: string): void {
  for (const [counter, bytes] of COUNTERS) {
    out.put(
      checkInteger(`${name}.${counter}`, counts[counter], Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER),
      bytes,
    );
  }
}
