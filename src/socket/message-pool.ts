import { markAsUntransferable } from 'node:worker_threads';

const SLAB_BYTES = 32 * 1024;
/** So that a view of any element size can start where a message does. */
const ALIGNMENT = 8;

let slab = new ArrayBuffer(0);
let used = 0;

/**
 * A copy that stays valid. Like `Buffer.allocUnsafe` it shares its ArrayBuffer with others, since making one for
 * each datagram costs more than receiving it. Node's own slabs hold too few datagrams to change that.
 */
export function pooledCopy(bytes: Uint8Array, offset: number, length: number): Buffer {
  const source = new Uint8Array(bytes.buffer, bytes.byteOffset + offset, length);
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
