import { expect, it } from 'vitest';
import { describeWith } from '../support/prerequisite.js';
import { SANITIZER_NEEDS } from './addon-build.js';
import { fuzz, TARGETS } from './fuzz-runner.mjs';

const EXECUTIONS = 500_000;

describeWith(SANITIZER_NEEDS, 'libFuzzer under ASan and UBSan', () => {
  it.each(Object.keys(TARGETS))('finds nothing in a short pass over %s', async (name) => {
    const { executions } = await fuzz(name, ['-seed=1', `-runs=${EXECUTIONS}`]);
    expect(executions).toBe(EXECUTIONS);
  });
});
