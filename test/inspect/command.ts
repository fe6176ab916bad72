import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';

const CLI = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

export function start(args) {
  const child = spawn(process.execPath, [CLI, ...args.map(String)]);
  onTestFinished(() => child.kill('SIGKILL'));
  return child;
}

/** Runs the built command to its end. */
export async function run(args, input) {
  const child = start(args);
  child.stdin.on('error', () => {}).end(input);
  const [stdout, stderr, [status]] = await Promise.all([
    text(child.stdout),
    text(child.stderr),
    once(child, 'close'),
  ]);
  return { status, stdout, stderr, json: args.includes('--json') ? JSON.parse(stdout) : undefined };
}

/** Starts `recv` on loopback for the length of the test, and gives its port. */
export async function startReceiver() {
  const [line] = await once(start(['recv', '--port', 0]).stderr, 'data');
  return Number(/listening on .*:(\d+)/.exec(line)[1]);
}

export function temporaryPath(name) {
  const folder = mkdtempSync(join(tmpdir(), 'ecn-rtp-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  return join(folder, name);
}
