import { markAsUntransferable } from 'node:worker_threads';
import type { MessageBuffer } from './types.js';

const SLAB_BYTES = 32 * 1024;
/** So that a view of any element size can start where a message does. */
const ALIGNMENT = 8;

let slab = new ArrayBuffer(0);
let used = 0;

/**
 * A copy that stays valid. Like `Buffer.allocUnsafe` it shares its ArrayBuffer with others, since making one for
 * each datagram costs more than receiving it. Node's own slabs hold too few datagrams to change that.
 */
export function pooledCopy(source: Uint8Array): MessageBuffer {
  const { length } = source;
  if (length > SLAB_BYTES / 4) return Buffer.from(source);
  if (used + length > slab.byteLength) {
    slab = new ArrayBuffer(SLAB_BYTES);
    // One message's owner must not take the others' memory away.
    markAsUntransferable(slab);
    used = 0;
  }
  const copy = Buffer.from(slab, used, length);
  copy.set(source);
  used = (used + length + ALIGNMENT - 1) & -ALIGNMENT;
  return copy;
}

/** A copy with an ArrayBuffer of exactly its size, as node:dgram gives. */
export function ownCopy(source: Uint8Array): MessageBuffer {
  const copy = Buffer.allocUnsafeSlow(source.length);
  copy.set(source);
  return copy;
}
