import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';

export const checkout = fileURLToPath(new URL('..', import.meta.url));

/** Runs a program, in the checkout unless told otherwise, and gives its output. A failure carries all of it. */
export async function run(file, args, options = {}) {
  try {
    return (await promisify(execFile)(file, args, { cwd: checkout, maxBuffer: 1 << 26, ...options })).stdout;
  } catch (error) {
    error.message += error.stdout ?? '';
    throw error;
  }
}
