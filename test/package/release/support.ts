import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { checkout } from '../../../scripts/run.mjs';
import { bareEnv, installProject, scratchFolder } from '../support.js';

/** A user's project with the release in it, installed with no scripts and no compiler. */
export async function installRelease() {
  const { name, version } = JSON.parse(await readFile(join(checkout, 'package.json'), 'utf8'));
  const tarball = join(checkout, 'release', `${name}-${version}.tgz`);
  const scratch = await scratchFolder();
  const env = await bareEnv(join(scratch, 'bin'));
  return { scratch, ...(await installProject(join(scratch, 'project'), ['--ignore-scripts', tarball], env)) };
}
