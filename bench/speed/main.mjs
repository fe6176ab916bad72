// Runs the rows of rows.mjs. Every measurement has a process of its own, and a row's sides take turns.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, loadavg, release, tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { Command, InvalidArgumentError } from 'commander';
import { formatRow, summarizeRow } from './report.mjs';
import { ROWS } from './rows.mjs';

const DEFAULT_ROUNDS = 5;
/** Long enough for feedback to have gone both ways. */
const MIN_CALL_SECONDS = 0.5;

function positive(text) {
  if (Number(text) > 0) return Number(text);
  throw new InvalidArgumentError('Give a number above 0.');
}

const command = new Command('npm run bench --')
  .argument('[rows...]', `names or their beginnings, of: ${ROWS.map(({ name }) => name).join(', ')}`)
  .option('--side <text>', 'only the sides whose name has this text', '')
  .option(
    '--rounds <n>',
    `measurements of each side (default: ${DEFAULT_ROUNDS}, or the row's own)`,
    positive,
  )
  .option('--scale <factor>', 'multiplies all counts and times; below 1, only to try things out', positive, 1)
  .option(
    '--node-option <flag>',
    'for the measured processes, such as --cpu-prof',
    (flag, all) => [...all, flag],
    [],
  )
  .option('--json', 'print JSON, and send the tables to standard error')
  .option('--out <file>', 'also write the JSON to a file')
  .parse();
const options = command.opts();
const isChosen = (row, text) => row.name.startsWith(text);
for (const text of command.args)
  if (!ROWS.some((row) => isChosen(row, text))) command.error(`No row is named ${text}. Try --help.`);

const here = (name) => fileURLToPath(new URL(name, import.meta.url));
const run = (file, args) =>
  execFileSync(file, args, { encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] });

const folder = mkdtempSync(join(tmpdir(), 'ecn-rtp-bench-'));
process.on('exit', () => rmSync(folder, { recursive: true }));
const compiled = new Set();

function program(name) {
  const path = join(folder, name);
  if (!compiled.has(name))
    run(process.env.CC ?? 'cc', ['-O2', '-Wall', '-Wextra', '-o', path, here(`${name}.c`)]);
  compiled.add(name);
  return path;
}

function scaled(side) {
  const scale = (count) => Math.ceil(count * options.scale);
  if (side.workload === 'sessions') return { ...side, calls: scale(side.calls), count: scale(side.count) };
  if (!side.seconds) return { ...side, count: scale(side.count) };
  const time = (seconds) => Math.max(MIN_CALL_SECONDS, seconds * options.scale);
  const times = { warmUpSeconds: time(side.warmUpSeconds), seconds: time(side.seconds) };
  const callers = side.workload === 'calls' ? program('callers') : undefined;
  const echo = side.server === 'echoInC' ? program('echo') : undefined;
  // rtpengine takes its callers in pairs.
  return { ...side, ...times, calls: 2 * scale(side.calls / 2), program: callers, echo };
}

function measureOnce(side) {
  if (side.workload === 'floor') return run(program('floor'), [side.count, Number(side.offload)]);
  return run(process.execPath, [
    '--expose-gc',
    ...options.nodeOption,
    here('child.mjs'),
    JSON.stringify(side),
  ]);
}

function runRow(row) {
  if (row.isLinuxOnly && process.platform !== 'linux') return { name: row.name, skipped: 'Linux only' };
  const isInstalled = (name) =>
    !row.sides[name].needs || !spawnSync(row.sides[name].needs, ['--version']).error;
  const asked = Object.keys(row.sides).filter((name) => name.includes(options.side));
  const names = asked.filter(isInstalled);
  for (const name of asked) if (!names.includes(name)) print(`${name} is not installed, and is left out.`);
  if (names.length === 0) return { name: row.name, skipped: `no side has "${options.side}" in its name` };
  const results = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = 0; round < (options.rounds ?? row.rounds ?? DEFAULT_ROUNDS); round++) {
    for (const name of round % 2 === 0 ? names : names.toReversed()) {
      // A profiling flag may print lines of its own.
      const lines = measureOnce(scaled(row.sides[name])).split('\n');
      results[name].push(JSON.parse(lines.findLast((line) => line.startsWith('{'))));
    }
  }
  return summarizeRow(row, results);
}

const print = options.json ? console.error : console.log;
const machine = {
  node: process.version,
  system: `${process.platform} ${release()} ${process.arch}`,
  cpu: cpus()[0]?.model,
  cores: availableParallelism(),
  load: loadavg()[0],
};
print(
  `Node ${machine.node}, ${machine.system}, ${machine.cores} cores of ${machine.cpu}, load ${machine.load}`,
);
print('Figures are the median (least to most) of the rounds.');
print(options.scale === 1 ? '' : `Scaled by ${options.scale}: the verdicts do not count.\n`);

const rows = [];
for (const row of ROWS) {
  if (command.args.length > 0 && !command.args.some((text) => isChosen(row, text))) continue;
  rows.push(runRow(row));
  print(formatRow(rows.at(-1)));
}

const json = JSON.stringify({ machine, scale: options.scale, rows });
if (options.out) writeFileSync(options.out, `${json}\n`);
if (options.json) console.log(json);
