import { execFile, spawnSync } from 'node:child_process';
import { cpSync, existsSync, mkdtempSync, symlinkSync } from 'node:fs';
import { machine, tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';

const SANITIZE =
  '-fsanitize=address,undefined,float-cast-overflow -fno-sanitize=vptr -fno-sanitize-recover=all';

/** Node is not built with ASan, so the runtime has to be preloaded. */
export const ASAN_RUNTIME =
  spawnSync('clang++', [`-print-file-name=libclang_rt.asan-${machine()}.so`], {
    encoding: 'utf8',
  }).stdout?.trim() ?? '';

/** For `describeWith`. */
export const SANITIZER_NEEDS = {
  Linux: process.platform === 'linux',
  "clang with its sanitizers (Debian's clang and libclang-rt-14-dev)": existsSync(ASAN_RUNTIME),
};

/** Copies the package to a temporary folder, builds its addon there with sanitizers, and returns the folder. */
export async function buildSanitized() {
  const root = mkdtempSync(join(tmpdir(), 'ecn-rtp-asan-'));
  for (const name of ['package.json', 'binding.gyp', 'native', 'dist'])
    cpSync(name, join(root, name), { recursive: true });
  symlinkSync(resolve('node_modules'), join(root, 'node_modules'));
  const env = {
    ...process.env,
    CC: 'clang',
    CXX: 'clang++',
    CXXFLAGS: `${SANITIZE} -O1 -gline-tables-only -fno-omit-frame-pointer`,
    LDFLAGS: `${SANITIZE} -shared-libasan`,
  };
  const args = [resolve('node_modules/node-gyp/bin/node-gyp.js'), 'configure', 'build', '--jobs', 'max'];
  await promisify(execFile)(process.execPath, args, { cwd: root, env });
  return root;
}
