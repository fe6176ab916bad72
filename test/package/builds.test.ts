import { cp, readFile, symlink } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { beforeAll, expect, it } from 'vitest';
import { copySources } from '../../scripts/pack.mjs';
import { checkout, run } from '../../scripts/run.mjs';
import { describeWith, hasCommand } from '../support/prerequisite.js';
import { bin, scratchFolder } from './support.js';

const cwd = await scratchFolder();

/** The words of each source file's compiler command. */
async function compileCommands(path) {
  const entries = JSON.parse(await readFile(join(cwd, path), 'utf8'));
  return new Map(
    entries.map(({ file, command }) => [basename(file), command.replaceAll(/['"]/g, '').split(/\s+/)]),
  );
}

describeWith({ cmake: hasCommand('cmake') }, 'the cmake-js build', () => {
  beforeAll(async () => {
    await copySources(cwd);
    await symlink(join(checkout, 'node_modules'), join(cwd, 'node_modules'));
    await run('npm', ['run', 'build:cmake'], { cwd });
  }, 900_000);

  it('carries a mark', async () => {
    const program = join(cwd, 'marks.cjs');
    await cp('test/package/programs/marks.cjs', program);
    expect(JSON.parse(await run(process.execPath, [program]))).toEqual({ ecn: 1, dscp: 46, type: 'rr' });
  });

  it("has node-gyp's sources and flags", async () => {
    const cmake = await compileCommands('build/compile_commands.json');
    await run(bin('node-gyp'), ['configure', '--', '-f', 'compile_commands_json'], { cwd });
    const gyp = await compileCommands('build/Release/compile_commands.json');
    expect([...cmake.keys()].sort()).toEqual([...gyp.keys()].sort());

    // Each tool adds flags of its own, so those that count are the ones that the project's files name.
    const settings = await run('cat', ['binding.gyp', 'CMakeLists.txt', 'scripts/recipe.mjs'], { cwd });
    const named = (words) =>
      new Set(words.filter((word) => /^-[DWfms]/.test(word) && settings.includes(word.replace(/^-D/, ''))));
    for (const [file, words] of cmake) {
      expect(named(words)).toContain('-Werror');
      expect(named(words), file).toEqual(named(gyp.get(file)));
    }
  });
});

it('gives Xcode the flags that other compilers get', async () => {
  const check = ({ cflags_cc = [], xcode_settings = {}, conditions = [] }) => {
    const { CLANG_CXX_LANGUAGE_STANDARD: standard, OTHER_CPLUSPLUSFLAGS: flags = [] } = xcode_settings;
    expect(standard ? [`-std=${standard}`, ...flags] : flags).toEqual(cflags_cc);
    for (const [, ...branches] of conditions) branches.forEach(check);
  };
  check(JSON.parse(await readFile('binding.gyp', 'utf8')).targets[0]);
});
