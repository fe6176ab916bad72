import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { onTestFinished, vi } from 'vitest';

export const LOOPBACK = '127.0.0.1';

/** Retries until `check` stops throwing. The limit only bounds a failure. */
export const eventually = (check) => vi.waitFor(check, { timeout: 90_000, interval: 100 });

/** A program that ends with the test at the latest. What it writes to descriptor 3 is its `data`. */
export function run(command, args, env = {}) {
  const child = spawn(command, args.map(String), {
    env: { ...process.env, ...env },
    stdio: ['ignore', 'pipe', 'pipe', 'pipe'],
  });
  const chunks = [];
  child.stdio[3].on('data', (chunk) => chunks.push(chunk));
  const program = {
    output: '',
    data: () => Buffer.concat(chunks),
    status: once(child, 'close').then(([status]) => status),
    printed: (pattern) =>
      eventually(() => {
        const match = pattern.exec(program.output);
        if (!match) throw new Error(`No ${pattern} from ${command}:\n${program.output}`);
        return match;
      }),
    stop() {
      child.kill();
      return program.status;
    },
  };
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (text) => {
      program.output += text;
    });
  }
  onTestFinished(async () => void (await program.stop()));
  return program;
}

export const runExample = (name, args, env) =>
  run(process.execPath, [fileURLToPath(new URL(`../../examples/${name}`, import.meta.url)), ...args], env);
