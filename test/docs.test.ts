import { execFile } from 'node:child_process';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, describe, expect, it } from 'vitest';

const ROOT = join(import.meta.dirname, '..');
const run = promisify(execFile);
const pages = [
  'README.md',
  'CONTRIBUTING.md',
  ...readdirSync(join(ROOT, 'docs')).map((name) => `docs/${name}`),
]
  .filter((path) => path.endsWith('.md'))
  .map((path) => ({ path, text: readFileSync(join(ROOT, path), 'utf8') }));

// Inside the package, where 'ecn-rtp' is its own name.
mkdirSync(join(ROOT, 'build'), { recursive: true });
const folder = mkdtempSync(join(ROOT, 'build', 'docs-'));
afterAll(() => rmSync(folder, { recursive: true }));

const examples = pages.flatMap(({ path, text }) =>
  [...text.matchAll(/^```js\n(.*?)^```$/gms)].map(([, code], i) => {
    const file = join(folder, `${path.replace(/\W/g, '-')}-${i + 1}.mjs`);
    writeFileSync(file, code);
    return { title: `${path}, example ${i + 1}`, file };
  }),
);

describe('the examples in the docs', () => {
  it('agree with the declared types', async () => {
    const flags =
      '--ignoreConfig --noEmit --allowJs --checkJs --strict false --module node16 --target es2023 --types node --skipLibCheck';
    const tsc = run(
      join(ROOT, 'node_modules/.bin/tsc'),
      [...flags.split(' '), ...examples.map(({ file }) => file)],
      { cwd: ROOT },
    );
    expect((await tsc.catch((error) => ({ stdout: error.stdout || error.message }))).stdout).toBe('');
  });

  it.concurrent.each(examples)('$title runs, prints something and ends', async ({ file }) => {
    const { stdout, stderr } = await run(process.execPath, [file], { timeout: 50_000 });
    expect([stdout.length > 0, stderr]).toEqual([true, '']);
  });
});

it('every link within the project leads somewhere', () => {
  const headings = (file) =>
    [...readFileSync(file, 'utf8').matchAll(/^#+ (.*)$/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = pages.flatMap(({ path, text }) =>
    [...text.matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g)]
      .filter(([, target, anchor]) => {
        const file = target ? join(ROOT, dirname(path), target) : join(ROOT, path);
        return !existsSync(file) || (anchor !== undefined && !headings(file).includes(anchor));
      })
      .map(([link]) => `${path}: ${link}`),
  );
  expect(broken).toEqual([]);
});
