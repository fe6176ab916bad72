// Makes release/ecn-rtp-VERSION.tgz, with every prebuild in it.
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { pack } from './pack.mjs';
import { crossCompile, prebuildPath, TARGETS } from './prebuilds.mjs';
import { checkout } from './run.mjs';

if (process.platform !== 'linux' || process.arch !== 'x64') {
  throw new Error('The release is cross-compiled on Linux x64. Make it there, or take it from the workflow.');
}

const destination = join(checkout, 'release');
await rm(destination, { recursive: true, force: true });
const tarball = await pack(destination, async (folder) => {
  for (const target of TARGETS) {
    console.error(`Compiling ${prebuildPath(target)}`);
    await crossCompile(target, folder);
  }
});
console.log(tarball);
