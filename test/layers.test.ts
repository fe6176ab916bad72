import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { expect, it } from 'vitest';

const SOURCE = join(import.meta.dirname, '..', 'src');
const POLICIES = ['ecn', 'breaker', 'rate'];
const CORE = ['feedback', 'stream', ...POLICIES, 'path', 'wire'];
const PROTOCOL = ['session', 'standalone', 'sdp', ...CORE];

/** What each folder may import, besides itself, the collections and the shared value types at the top of src/. */
const MAY_IMPORT = {
  collections: [],
  addon: [],
  wire: ['addon'],
  socket: ['addon'],
  sdp: ['wire'],
  rate: ['wire'],
  path: ['rate', 'wire'],
  ecn: ['path', 'wire'],
  breaker: ['path', 'wire'],
  stream: [...POLICIES, 'path', 'wire'],
  feedback: CORE,
  session: CORE,
  standalone: CORE,
  driver: [...PROTOCOL, 'socket', 'addon'],
  testing: ['driver', 'session', 'wire'],
  diagnose: [...PROTOCOL, 'driver', 'socket'],
  cli: [...PROTOCOL, 'diagnose', 'driver', 'testing', 'socket'],
  werift: [...PROTOCOL, 'driver', 'socket'],
  top: [],
};
/** The default of `mode` is what the socket can do, and this one file asks it. */
const EXCEPTIONS = ['sdp/index.ts imports socket'];

const folderOf = (path) => (path.includes('/') ? path.split('/')[0] : 'top');
const files = readdirSync(SOURCE, { recursive: true })
  .filter((path) => path.endsWith('.ts') && path !== 'index.ts')
  .map((path) => ({ path, text: readFileSync(join(SOURCE, path), 'utf8') }));

it('imports run one way', () => {
  const against = new Set();
  for (const { path, text } of files) {
    for (const [, target] of text.matchAll(/from '(\.[^']+)'/g)) {
      const [from, to] = [path, relative(SOURCE, join(SOURCE, dirname(path), target))].map(folderOf);
      if (![from, 'top', 'collections', ...MAY_IMPORT[from]].includes(to))
        against.add(`${path} imports ${to}`);
    }
  }
  expect([...against]).toEqual(EXCEPTIONS);
});

it('protocol code reads no clock, sets no timer and draws no randomness', () => {
  const protocol = files.filter(({ path }) => PROTOCOL.includes(folderOf(path)));
  const outside =
    /Date\.now|performance\.|setTimeout|setInterval|setImmediate|Math\.random|random(Bytes|Fill|UUID|Int)\b/;
  expect(protocol.filter(({ text }) => outside.test(text)).map(({ path }) => path)).toEqual([]);
});
