// Preloaded into Vitest and all below it. Child processes then start RUNTIME_UNDER_TEST, and every load of the
// addon is noted in ADDON_LOAD_LOG, which shows that the tests ran on what they were meant to.
const { appendFileSync } = require('node:fs');

process.execPath = process.env.RUNTIME_UNDER_TEST;

const { dlopen } = process;
process.dlopen = (module, path, ...flags) => {
  if (/ecn.rtp[\w.]*\.node$/.test(path)) {
    appendFileSync(process.env.ADDON_LOAD_LOG, `${process.version.split('.')[0]} ${path}\n`);
  }
  return dlopen(module, path, ...flags);
};
