import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFile, cp, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, it } from 'vitest';
import { findNativeBuild } from '../../scripts/native-builds.mjs';
import { copySources, pack } from '../../scripts/pack.mjs';
import { prebuildPath } from '../../scripts/prebuilds.mjs';
import { run } from '../../scripts/run.mjs';
import { brokenLinks } from '../support/manual.js';
import { bareEnv, bin, installProject, itServesUsers, scratchFolder, shared, userEnv } from './support.js';

const scratch = await scratchFolder();
const bare = await bareEnv(join(scratch, 'bin'));
/** Installs wait for builds, and all of them share the processors. */
const concurrently = { concurrent: true, timeout: 900_000 };

const HOST = {
  platform: process.platform,
  arch: process.arch,
  libc: process.platform === 'linux' ? 'glibc' : undefined,
};

/** Packed as the release is, but with prebuildify and for this machine alone. */
const tarball = shared(() =>
  pack(join(scratch, 'prebuilt'), async (folder) => {
    await run('npm', ['run', 'prebuildify'], { cwd: folder, env: { ...process.env, JOBS: 'max' } });
    for (const name of ['binding.gyp', 'native', 'prebuilds'])
      await cp(join(folder, name), join(scratch, 'built', name), { recursive: true });
  }),
);

/** Popular users of node:dgram, and its types for each later Node. */
const LIBRARIES = ['osc@2.4.5', 'coap@1.5.0', 'dns2@3.0.0', 'multicast-dns@7.2.5', 'werift@0.24.4'];
const TYPES = { types20: '20.19.43', types22: '22.20.8', types24: '24.19.5', types26: '26.6.12' };

const withLibraries = shared(async () => {
  const types = Object.entries(TYPES).map(([alias, version]) => `${alias}@npm:@types/node@${version}`);
  const args = ['--ignore-scripts', '--omit=optional', await tarball(), ...LIBRARIES, ...types];
  return installProject(join(scratch, 'with-libraries'), args, bare);
});

async function typeErrors(file, types) {
  const flags =
    '--ignoreConfig --noEmit --strict --exactOptionalPropertyTypes --skipLibCheck --module nodenext';
  return (await withLibraries()).run(bin('tsc'), ...flags.split(' '), '--types', types, file);
}

const fromTarball = shared(async () =>
  installProject(join(scratch, 'from-tarball'), ['--ignore-scripts', await tarball()], bare),
);

const fromGit = shared(async () => {
  const cwd = join(scratch, 'repository');
  await copySources(cwd);
  const git = (...args) =>
    run('git', ['-c', 'user.name=Test', '-c', 'user.email=test@test', ...args], { cwd });
  await git('init');
  await git('add', '.');
  await git('commit', '--no-gpg-sign', '--message', 'The working tree');
  return installProject(join(scratch, 'from-git'), [`git+file://${cwd}`], { ...userEnv(), JOBS: 'max' });
});

describe('installed from a git URL', concurrently, () => {
  itServesUsers(fromGit);

  it("was built so that a newer compiler's warning cannot stop it", async ({ expect }) => {
    const { packageFolder } = await fromGit();
    const makefile = await readFile(join(packageFolder, 'build/ecn_rtp.target.mk'), 'utf8');
    expect(makefile).toContain('-Wextra');
    expect(makefile).not.toMatch(/-Werror\s/);
  });
});

describe('installed from the tarball, with no scripts and no compiler', concurrently, () =>
  itServesUsers(fromTarball),
);

describe('in the place of node:dgram', concurrently, () => {
  it.for([
    ['osc', 'AAAA,BBBB,CCCC'],
    ['coap', 'hello /world'],
    ['dns2', '192.0.2.7'],
    ['multicast-dns', '192.0.2.7'],
    ['werift', 'hello'],
  ])('the socket carries %s, with marks', async ([library, result], { expect }) => {
    const output = await (await withLibraries()).run('node', 'libraries.cjs', library);
    expect(JSON.parse(output)).toEqual({ result, unmarked: 0, leftOpen: 0 });
  });

  it.for(Object.entries(TYPES))('the types fit those of %s, version %s', async ([alias], { expect }) => {
    expect(await typeErrors('drop-in.cts', alias)).toBe('');
  });
});

describe('beside werift, the adapter', concurrently, () => {
  it('holds a call', async ({ expect }) => {
    expect(JSON.parse(await (await withLibraries()).run('node', 'adapter.cjs'))).toEqual({ heard: 'hello' });
  });

  it('has types', async ({ expect }) => {
    expect(await typeErrors('adapter.mts', 'types20')).toBe('');
  });
});

it('offers the release a native build until its sources change', concurrently, async ({ expect }) => {
  await tarball();
  const root = join(scratch, 'built');
  expect(await findNativeBuild(HOST, root)).toBe(join(root, prebuildPath(HOST)));
  expect(await findNativeBuild({ platform: 'win32', arch: 'x64' }, root)).toBeUndefined();
  await appendFile(join(root, 'native/platform/platform.h'), '\n');
  await expect(findNativeBuild(HOST, root)).rejects.toThrow('other sources');
});

describe('the tarball', concurrently, () => {
  it('holds only what users need', async ({ expect }) => {
    const files = (await run('tar', ['-tzf', await tarball()])).trim().split('\n');
    const needed = [
      /^package\/(package\.json|README\.md|CONTRIBUTING\.md|LICENSE|binding\.gyp)$/,
      /^package\/dist\/.*\.(js|d\.ts)$/,
      /^package\/docs\/.*\.(md|png)$/,
      /^package\/examples\/.*\.(mjs|html)$/,
      /^package\/native\/(?!fuzz)[\w/]+\.(cc|h)$/,
      /^package\/prebuilds\/.*\.node$/,
    ];
    expect(files).toContain(`package/${prebuildPath(HOST)}`);
    expect(files.filter((file) => !needed.some((pattern) => pattern.test(file)))).toEqual([]);
  });

  it('has a manual whose links all lead somewhere', async ({ expect }) => {
    expect(brokenLinks((await fromTarball()).packageFolder)).toEqual([]);
  });

  it.for([
    ['phone.mjs --port 0', /^Call sip:phone@127\.0\.0\.1:\d+/],
    ['relay.mjs --to 127.0.0.1:9', /^Relaying port \d+/],
    ['gateway.mjs --to 127.0.0.1:9', /^Forwarding port \d+/],
    ...(process.platform === 'linux' ? [['multicore.mjs', /^Worker/i]] : []),
  ])('has an example that starts with no other package: %s', async ([command, line], { expect }) => {
    const { packageFolder } = await fromTarball();
    const [file, ...args] = command.split(' ');
    const child = spawn(process.execPath, [join(packageFolder, 'examples', file), ...args], { env: bare });
    const [first] = await Promise.race([child.stdout, child.stderr].map((output) => once(output, 'data')));
    child.kill();
    expect(String(first)).toMatch(line);
  });

  it('satisfies publint', async ({ expect }) => {
    expect(await run(bin('publint'), ['run', '--strict', await tarball()])).not.toMatch(/Errors|Warnings/);
  });

  it('satisfies attw', async ({ expect }) => {
    const report = JSON.parse(await run(bin('attw'), ['--format', 'json', await tarball()]));
    expect(report.analysis).toMatchObject({ types: { kind: 'included' }, problems: [] });
  });

  it('has sockets on Windows even without a prebuild', async ({ expect }) => {
    const { socket, sdp } = JSON.parse(await (await fromTarball()).run('node', 'limits.cjs', 'win32'));
    expect({ socket, sdp }).toEqual({ socket: 'udp4', sdp: true });
  });

  it('installs with neither a prebuild nor a compiler, and names the remedy on use', async ({ expect }) => {
    const sourcesOnly = await pack(join(scratch, 'sources-only'), () => {});
    const project = await installProject(join(scratch, 'no-addon'), [sourcesOnly], bare);
    const unavailable = {
      code: 'ERR_ADDON_UNAVAILABLE',
      message: expect.stringMatching(`${process.platform}-${process.arch}.*compiler.*npm rebuild ecn-rtp`),
    };
    const outcome = JSON.parse(await project.run('node', 'limits.cjs'));
    expect(outcome).toEqual({ socket: unavailable, rtcp: unavailable, sdp: true });
  });
});
