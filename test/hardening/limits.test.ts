import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, it } from 'vitest';

const CAP_MB = 48;

// The figures are those of docs/limits.md.
it.each([
  ['members', 4096],
  ['sources', 256],
  ['recorder', 16_384],
  ['history', 32_768],
  ['sendQueue', 8 * 2 ** 20],
  ['breakerStreams', 1024],
  ['restartGuard', 65_536],
  ['sdp', 'ERR_SDP_TOO_LARGE'],
  ['strangers', 0],
])('a flood of %s ends at %s, within a cap on memory and time', async (flood, limit) => {
  const args = [
    '--expose-gc',
    `--max-old-space-size=${CAP_MB}`,
    join(import.meta.dirname, 'floods.cjs'),
    flood,
  ];
  const { stdout } = await promisify(execFile)(process.execPath, args, { timeout: 60_000 });
  const { result, bufferBytes } = JSON.parse(stdout);
  expect(result).toBe(limit);
  expect(bufferBytes).toBeLessThan(CAP_MB * 1e6);
});
