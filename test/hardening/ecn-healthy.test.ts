import { it } from 'vitest';
import { expectHealthyCallsToKeepEcn } from '../ecn/healthy-calls.js';

it('loss, copies, reordering and wraps fail ECN in none of 1,000 calls', () =>
  expectHealthyCallsToKeepEcn(1000));
