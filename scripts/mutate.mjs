// Makes small changes at random in the protocol code, one at a time, and counts those that the tests catch.
// Usage: node scripts/mutate.mjs [count] [seed]. It works on a copy, after a build.

import { spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { VirtualClock } from 'ecn-rtp/testing';

/** The suites for each folder. Those most likely to fail come first, as a run ends at the first failure. */
const SUITES = {
  path: ['path', 'feedback', 'rate', 'calls', 'breaker', 'ecn', 'session', 'browsers', 'phones'],
  stream: ['stream', 'session', 'browsers', 'feedback', 'calls', 'ecn', 'phones'],
  breaker: ['breaker', 'calls', 'session', 'phones'],
  ecn: ['ecn', 'translator', 'calls', 'session', 'probe', 'phones'],
  feedback: ['feedback', 'browsers', 'calls', 'session', 'rate', 'ecn'],
};
const SWAPS = [
  [' < ', ' > '],
  [' > ', ' < '],
  [' <= ', ' < '],
  [' >= ', ' > '],
  [' === ', ' !== '],
  [' !== ', ' === '],
  [' && ', ' || '],
  [' || ', ' && '],
  [' + ', ' - '],
  [' - ', ' + '],
  [' * ', ' / '],
  [' / ', ' * '],
  [' += ', ' -= '],
  ['Math.min', 'Math.max'],
  ['Math.max', 'Math.min'],
  ['true', 'false'],
  ['false', 'true'],
];
/** Twice 0 would be no change. */
const CONSTANT = /^((?:export )?const [A-Z_]+ = )(?!0;)([\d_.]+);/;
const TIMEOUT_MS = 180_000;

const [count = 60, seed = 1] = process.argv.slice(2).map(Number);
const root = join(import.meta.dirname, '..');

/** Every swap of an operator, and every named constant doubled. */
function mutationsOf(file) {
  return readFileSync(join(root, 'src', file), 'utf8')
    .split('\n')
    .flatMap((text, line) => {
      if (/^\s*(\/\/|\/?\*|import |export type )/.test(text)) return [];
      const changed = SWAPS.flatMap(([from, to]) =>
        text
          .split(from)
          .slice(1)
          .map(
            (_, i, rest) =>
              `${text
                .split(from)
                .slice(0, i + 1)
                .join(from)}${to}${rest.slice(i).join(from)}`,
          ),
      );
      if (CONSTANT.test(text)) changed.push(text.replace(CONSTANT, '$12 * $2;'));
      return changed.map((each) => ({ file, line, text, changed: each }));
    });
}

const all = Object.keys(SUITES).flatMap((folder) =>
  readdirSync(join(root, 'src', folder), { recursive: true })
    .filter((name) => name.endsWith('.ts'))
    .sort()
    .flatMap((name) => mutationsOf(join(folder, name))),
);
const total = all.length;
const dice = new VirtualClock(seed);
const drawn = Array.from({ length: count }, () => all.splice(Math.floor(dice.random() * all.length), 1)[0]);

/** The suites that have run out of time on the present mutation. */
const timedOut = [];
const copy = mkdtempSync(join(tmpdir(), 'ecn-rtp-mutate-'));
for (const name of [
  'src',
  'test',
  'bench',
  'examples',
  'dist',
  'package.json',
  'tsconfig.json',
  'vitest.config.mts',
])
  cpSync(join(root, name), join(copy, name), { recursive: true });
for (const name of ['node_modules', 'build']) symlinkSync(join(root, name), join(copy, name));

/** Only an assertion or an exception is a failure. A busy machine can bring about a time-out, of a test or of the run. */
function fails(suite) {
  const { status, error, stderr } = spawnSync(
    process.execPath,
    [
      'node_modules/vitest/vitest.mjs',
      'run',
      '--project=unit',
      '--bail=1',
      '--pool=threads',
      '--no-isolate',
      '--maxWorkers=1',
      `test/${suite}/`,
    ],
    {
      cwd: copy,
      timeout: TIMEOUT_MS,
      killSignal: 'SIGKILL',
      stdio: ['ignore', 'ignore', 'pipe'],
      encoding: 'utf8',
      maxBuffer: Infinity,
    },
  );
  if (error?.code === 'ETIMEDOUT' || /(Test|Hook) timed out/.test(stderr)) timedOut.push(suite);
  else if (error) throw error;
  else return status !== 0;
  return false;
}

try {
  const broken = [...new Set(Object.values(SUITES).flat())].filter(fails).concat(timedOut);
  if (broken.length > 0) throw new Error(`These suites fail with no mutation: ${broken}`);
  let caught = 0;
  for (const { file, line, text, changed } of drawn) {
    const path = join(copy, 'src', file);
    const source = readFileSync(path, 'utf8');
    writeFileSync(path, source.split('\n').with(line, changed).join('\n'));
    const startedAt = Date.now();
    timedOut.length = 0;
    const catcher = SUITES[file.split('/')[0]].find(fails);
    writeFileSync(path, source);
    if (catcher) caught++;
    console.log(
      `${file}:${line + 1} ${catcher ? `caught by ${catcher} after ${Math.round((Date.now() - startedAt) / 1000)} s` : `${timedOut.length > 0 ? `not caught: ${timedOut} timed out` : 'survived'}\n  - ${text.trim()}\n  + ${changed.trim()}`}`,
    );
  }
  console.log(`The tests caught ${caught} of ${count} mutations, drawn from ${total}.`);
} finally {
  rmSync(copy, { recursive: true });
}
