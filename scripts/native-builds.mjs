// The prebuilds that `npm run prebuildify` has made, here or on other hosts, and that lie in prebuilds/.
import { createHash } from 'node:crypto';
import { existsSync } from 'node:fs';
import { readdir, readFile, writeFile } from 'node:fs/promises';
import { join, sep } from 'node:path';
import { prebuildPath } from './prebuilds.mjs';
import { checkout } from './run.mjs';

const stampOf = (file) => `${file}.sources`;

async function hashSources(root) {
  const names = (await readdir(join(root, 'native'), { recursive: true }))
    .map((name) => name.replaceAll(sep, '/'))
    .filter((name) => /^(?!fuzz).*\.(cc|h)$/.test(name))
    .sort();
  const hash = createHash('sha256');
  for (const path of ['binding.gyp', ...names.map((name) => `native/${name}`)])
    hash.update(await readFile(join(root, path)));
  return hash.digest('hex');
}

/** Notes beside a native build which sources it is from. */
export async function stamp(target) {
  await writeFile(stampOf(join(checkout, prebuildPath(target))), await hashSources(checkout));
}

/** Gives the path of a target's native build, if there is one. It throws for one that is from other sources. */
export async function findNativeBuild(target, root = checkout) {
  const file = join(root, prebuildPath(target));
  if (!existsSync(file)) return undefined;
  if (existsSync(stampOf(file)) && (await readFile(stampOf(file), 'utf8')) !== (await hashSources(root)))
    throw new Error(`${file} was built from other sources. Build it again, or remove it.`);
  return file;
}
