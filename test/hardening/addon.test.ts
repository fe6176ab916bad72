import { execFile } from 'node:child_process';
import { rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { beforeAll, expect, it } from 'vitest';
import { describeWith } from '../support/prerequisite.js';
import { ASAN_RUNTIME, buildSanitized, SANITIZER_NEEDS } from './addon-build.js';

const require = createRequire(import.meta.url);

const scenarios = ['./addon-arguments.cjs', './addon-lifetimes.cjs'].flatMap((file) =>
  Object.keys(require(file)).map((name) => [name, require.resolve(file)]),
);

const SANITIZER_OPTIONS = {
  ASAN_OPTIONS: 'detect_leaks=1:detect_stack_use_after_return=1',
  // A failed assertion ends Node without its cleanup, and then all of V8 looks leaked.
  LSAN_OPTIONS: 'max_leaks=3',
};

describeWith(SANITIZER_NEEDS, 'the addon under ASan, LSan and UBSan', () => {
  let root: string;
  beforeAll(async () => {
    root = await buildSanitized();
    return () => rmSync(root, { recursive: true });
  });

  function run(script, ...args) {
    const node = [
      'env',
      `LD_PRELOAD=${ASAN_RUNTIME}`,
      process.execPath,
      '--expose-gc',
      '-e',
      script,
      ...args,
    ];
    const options = {
      cwd: root,
      env: { ...process.env, ...SANITIZER_OPTIONS },
      timeout: 150_000,
    };
    return new Promise((resolve) => {
      execFile('sh', ['-c', 'ulimit -n 256 && exec "$@"', 'sh', ...node], options, (error, stdout, stderr) =>
        resolve({ status: error ? (error.signal ?? error.code) : 0, stdout, stderr }),
      );
    });
  }

  it('is the build that the scenarios load', async () => {
    const { stdout } = await run(`require('./dist/addon/index.js').addon();
      const file = Object.keys(require.cache).find((name) => name.endsWith('.node'));
      const image = fs.readFileSync(file);
      console.log(JSON.stringify([image.includes('__asan_report_load'), image.includes('__ubsan_handle')]));`);
    expect(JSON.parse(stdout)).toEqual([true, true]);
  });

  it.each(scenarios)('%s', async (name, file) => {
    const script = `Promise.resolve(require(process.argv[1])[process.argv[2]]()).then(() => console.log('done'))`;
    expect(await run(script, file, name)).toEqual({ status: 0, stdout: 'done\n', stderr: '' });
  });
});
