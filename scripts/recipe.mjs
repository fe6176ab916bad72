// binding.gyp is the one list of the addon's sources and flags. CMake and the prebuilds read it through this.
// As a command it prints one part for this system, as a CMake list: `node scripts/recipe.mjs sources`.
import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { checkout } from './run.mjs';

const GYP_SYSTEMS = { darwin: 'mac', win32: 'win' };
const KNOWN_SETTINGS = ['target_name', 'sources', 'include_dirs', 'defines', 'cflags_cc', 'xcode_settings'];
/** node-gyp adds these to every addon by itself. */
const IMPLIED_FLAGS = ['-fno-exceptions', '-fno-rtti'];

/** What to compile for a `process.platform`, and how. */
export function recipe(platform) {
  const { targets } = JSON.parse(readFileSync(join(checkout, 'binding.gyp'), 'utf8'));
  const blocks = blocksFor(GYP_SYSTEMS[platform] ?? platform, targets[0]);
  const all = (setting) => blocks.flatMap((block) => block[setting] ?? []);
  return {
    sources: all('sources'),
    flags: [...all('defines').map((define) => `-D${define}`), ...all('cflags_cc'), ...IMPLIED_FLAGS],
    includes: [dirname(createRequire(import.meta.url).resolve('node-addon-api')), nodeHeaders()],
    macos: targets[0].xcode_settings.MACOSX_DEPLOYMENT_TARGET,
  };
}

function blocksFor(system, { conditions = [], ...settings }) {
  const unknown = Object.keys(settings).find((setting) => !KNOWN_SETTINGS.includes(setting));
  if (unknown) throw new Error(`Teach scripts/recipe.mjs the setting "${unknown}" of binding.gyp`);
  const chosen = conditions.map(([test, then, otherwise = {}]) => (holds(test, system) ? then : otherwise));
  return [settings, ...chosen.flatMap((block) => blocksFor(system, block))];
}

function holds(test, system) {
  if (test === 'in_checkout==1') return true;
  return test.split(' or ').some((term) => {
    const match = /^OS=='(\w+)'$/.exec(term);
    if (!match) throw new Error(`Teach scripts/recipe.mjs the condition "${term}" of binding.gyp`);
    return match[1] === system;
  });
}

/** Node's own headers, for the node-api-headers package has no uv.h. */
function nodeHeaders() {
  const folder = join(
    process.env.npm_config_nodedir || join(process.execPath, '..', '..'),
    'include',
    'node',
  );
  if (existsSync(join(folder, 'uv.h'))) return folder;
  throw new Error(`No uv.h in ${folder}. Set npm_config_nodedir to a Node.js installation with headers.`);
}

if (realpathSync(process.argv[1]) === fileURLToPath(import.meta.url)) {
  process.stdout.write([recipe(process.platform)[process.argv[2]]].flat().join(';'));
}
