import { spawnSync } from 'node:child_process';
import { describe, it } from 'vitest';

export const hasCommand = (name) => spawnSync('sh', ['-c', 'command -v "$0"', name]).status === 0;

/**
 * A suite that needs more than Node. `needs` maps each prerequisite's name to whether it is there.
 * One that is missing is named, and skips the suite; in CI it fails it.
 */
export function describeWith(needs, name, body) {
  const missing = Object.keys(needs).filter((need) => !needs[need]);
  if (missing.length === 0) return describe(name, body);
  const message = `${name}: needs ${missing.join(', ')}`;
  return it(name, ({ skip }) => {
    if (process.env.CI) throw new Error(message);
    console.warn(`Skipped ${message}`);
    skip(message);
  });
}
