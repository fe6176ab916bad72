import { cp, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { describe, it } from 'vitest';
import { copySources, pack } from '../../scripts/pack.mjs';
import { prebuildPath } from '../../scripts/prebuilds.mjs';
import { run } from '../../scripts/run.mjs';
import { bareEnv, bin, installProject, itServesUsers, scratchFolder, shared, userEnv } from './support.js';

const scratch = await scratchFolder();
const bare = await bareEnv(join(scratch, 'bin'));
/** Installs wait for builds, and all of them share the processors. */
const concurrently = { concurrent: true, timeout: 900_000 };

/** Packed as the release is, but with this machine's compiler and for this machine alone. */
const tarball = shared(() =>
  pack(join(scratch, 'prebuilt'), async (folder) => {
    await run(bin('node-gyp'), ['rebuild', '--jobs', 'max'], { cwd: folder });
    await cp(join(folder, 'build/Release/ecn_rtp.node'), join(folder, prebuildPath(process)));
  }),
);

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

describe('the tarball', concurrently, () => {
  it('holds only what users need', async ({ expect }) => {
    const files = (await run('tar', ['-tzf', await tarball()])).trim().split('\n');
    const needed = [
      /^package\/(package\.json|README\.md|LICENSE|binding\.gyp)$/,
      /^package\/dist\/.*\.(js|d\.ts)$/,
      /^package\/native\/\w+\.(cc|h)$/,
      /^package\/prebuilds\/.*\.node$/,
    ];
    expect(files).toContain(`package/${prebuildPath(process)}`);
    expect(files.filter((file) => !needed.some((pattern) => pattern.test(file)))).toEqual([]);
  });

  it('satisfies publint', async ({ expect }) => {
    expect(await run(bin('publint'), ['run', '--strict', await tarball()])).not.toMatch(/Errors|Warnings/);
  });

  it('satisfies attw', async ({ expect }) => {
    const report = JSON.parse(await run(bin('attw'), ['--format', 'json', await tarball()]));
    expect(report.analysis).toMatchObject({ types: { kind: 'included' }, problems: [] });
  });

  it('refuses only sockets on Windows', async ({ expect }) => {
    const { socket, sdp } = JSON.parse(await (await fromTarball()).run('node', 'limits.cjs', 'win32'));
    expect(socket).toEqual({ code: 'ERR_UNSUPPORTED_PLATFORM', message: expect.stringContaining('win32') });
    expect(sdp).toBe(true);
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
