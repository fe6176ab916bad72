import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';

const MAIN = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

/** Starts the built command. `says` waits for a pattern on standard error, and `ended` for the end. */
export function startCommand(...args) {
  const child = spawn(process.execPath, [MAIN, ...args.map(String)]);
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      output[name] += text;
    });
  }
  const ended = once(child, 'close').then(([status]) => ({
    status,
    ...output,
    json: args.includes('--json') ? JSON.parse(output.stdout.trimEnd().split('\n').at(-1)) : undefined,
  }));
  async function says(pattern) {
    while (!pattern.test(output.stderr)) {
      const isOver = await Promise.race([once(child.stderr, 'data').then(() => false), ended]);
      if (isOver && !pattern.test(output.stderr))
        throw new Error(`It never said ${pattern}: ${output.stderr}`);
    }
    return pattern.exec(output.stderr);
  }
  return { says, ended, interrupt: () => child.kill('SIGINT') && ended };
}

export async function startReceiver(...args) {
  const receiver = startCommand('recv', '--port', 0, '--duration', 50, ...args);
  const [, endpoint] = await receiver.says(/listening on (\S+)\n/);
  return { ...receiver, endpoint };
}
