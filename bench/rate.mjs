// Rate control. With no arguments, the scenarios in virtual time.
// With --bottleneck PATH, the real commands through that relay; docs/rate-control.md has its flags.
import { parseArgs } from 'node:util';

const { values } = parseArgs({
  options: {
    bottleneck: { type: 'string' },
    runs: { type: 'string', default: '5' },
    cases: { type: 'string', default: 'A,V,B,C' },
  },
});

if (values.bottleneck) {
  const { measureCases } = await import('./rate/real.mjs');
  await measureCases(values.bottleneck, values.cases.split(','), Number(values.runs));
} else {
  await import('./rate/virtual.mjs');
}
