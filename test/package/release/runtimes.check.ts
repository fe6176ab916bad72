import { existsSync } from 'node:fs';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { prebuildPath } from '../../../scripts/prebuilds.mjs';
import { run } from '../../../scripts/run.mjs';
import { tool } from '../../../scripts/tools.mjs';
import { describeWith, hasCommand } from '../../support/prerequisite.js';
import { bin, itServesUsers } from '../support.js';
import { installRelease } from './support.js';

const ARM64_ROOT = '/usr/aarch64-linux-gnu';

/** qemu 7.2 passes on neither SO_MEMINFO nor IP_MULTICAST_IF, and is too slow for the example's deadline. */
const BEYOND_QEMU = ['counts what the kernel dropped', 'joins a group on loopback', 'examples/multicore'];

const project = await installRelease();

/** Runs the checkout's socket and RTCP tests with `command` as their Node, and the release's prebuild. */
async function passesNativeTests(major, arch, command, vitestArgs = []) {
  const runtime = join(project.scratch, `node${major}-${arch}`);
  const words = command.map((word) => `'${word}'`).join(' ');
  await writeFile(runtime, `#!/bin/sh\nexec ${words} "$@"\n`, { mode: 0o755 });
  const env = {
    ...process.env,
    ECN_RTP_PREBUILD: project.packageFolder,
    NODE_OPTIONS: `--require "${join(import.meta.dirname, 'use-runtime.cjs')}"`,
    RUNTIME_UNDER_TEST: runtime,
    ADDON_LOAD_LOG: `${runtime}.log`,
  };
  const files = ['test/socket/', 'test/wire/rtcp-parse'];
  await run(bin('vitest'), ['run', '--project', 'unit', ...vitestArgs, ...files], { env });

  const loads = new Set((await readFile(env.ADDON_LOAD_LOG, 'utf8')).trim().split('\n'));
  const prebuild = join(project.packageFolder, prebuildPath({ platform: 'linux', arch, libc: 'glibc' }));
  expect([...loads]).toEqual([`v${major} ${prebuild}`]);
}

describe('the installed release', () => itServesUsers(() => project));

it.each([20, 22, 24, 26])('the x64 prebuild passes the socket tests on Node %i', async (major) => {
  await passesNativeTests(major, 'x64', [await tool(`node${major}`)]);
});

const emulation = {
  'qemu-user': hasCommand('qemu-aarch64'),
  'libstdc++6-arm64-cross': existsSync(`${ARM64_ROOT}/lib/libstdc++.so.6`),
};

describeWith(emulation, 'the arm64 prebuild', () => {
  it('passes the socket tests under qemu', async () => {
    const command = ['qemu-aarch64', '-L', ARM64_ROOT, await tool('node20-arm64')];
    await passesNativeTests(20, 'arm64', command, ['--testNamePattern', `^(?!.*(${BEYOND_QEMU.join('|')}))`]);
  });
});

it.each([
  ['Bun', 'bun', ['--no-install']],
  ['Deno', 'deno', ['run', '--allow-all']],
])('%s is refused sockets, and keeps the rest', async (name, toolName, args) => {
  const quiet = ['DENO_NO_UPDATE_CHECK=1', 'DO_NOT_TRACK=1'];
  const output = await project.run('/usr/bin/env', ...quiet, await tool(toolName), ...args, 'limits.cjs');
  expect(JSON.parse(output)).toEqual({
    socket: { code: 'ERR_UNSUPPORTED_PLATFORM', message: expect.stringContaining(`not ${name}`) },
    rtcp: 'rr',
    sdp: true,
  });
});
