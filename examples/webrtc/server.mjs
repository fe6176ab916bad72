// A call with Chromium that uses L4S in both directions. It serves the page and opens it.
//
//   node examples/webrtc/server.mjs [--port N] [--no-browser] [-- CHROMIUM FLAGS]

import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';
import { parseArgs } from 'node:util';
import { answerCall } from './call.mjs';
import { openInChromium } from './chromium.mjs';
import { Path } from './path.mjs';

const MAX_BODY_BYTES = 65_536;

const { values: args, positionals: chromiumFlags } = parseArgs({
  options: { port: { type: 'string', default: '0' }, 'no-browser': { type: 'boolean', default: false } },
  allowPositionals: true,
});

const paths = { up: new Path(), down: new Path() };
/** One at a time: a new call ends the last. */
let call;

const file = (name, type) => () => [type, readFileSync(new URL(name, import.meta.url))];
const reply = (value) => ['application/json', JSON.stringify(value)];
const routes = {
  'GET /': file('index.html', 'text/html'),
  'GET /page.mjs': file('page.mjs', 'text/javascript'),
  'GET /stats': () => reply(call?.session?.getStats() ?? null),
  'POST /offer': async ({ sdp }) => {
    const next = await answerCall(sdp, paths);
    call?.close();
    call = next;
    return reply({ type: 'answer', sdp: call.answer });
  },
  'POST /paths': ({ up, down }) => {
    paths.up.set(up);
    paths.down.set(down);
    return reply(null);
  },
};

const server = createServer(async (request, response) => {
  const { method, url, headers } = request;
  const route = routes[`${method} ${url}`];
  if (!route) return response.writeHead(404).end();
  try {
    const isPost = method === 'POST';
    if (isPost && !(headers.origin === origin && headers['content-length'] <= MAX_BODY_BYTES))
      throw new Error('Only the page may post, and at most 64 KiB');
    const [type, body] = await route(isPost ? await json(request) : undefined);
    response.writeHead(200, { 'content-type': type }).end(body);
  } catch (error) {
    response.writeHead(400, { 'content-type': 'text/plain' }).end(error.message);
  }
});
await once(server.listen(Number(args.port), '127.0.0.1'), 'listening');
const origin = `http://127.0.0.1:${server.address().port}`;
console.log(`The page is at ${origin}/`);

async function stop() {
  await call?.close();
  process.exit();
}
const browser = args['no-browser'] ? undefined : openInChromium(origin, chromiumFlags);
browser?.on('close', (status) => {
  if (status && !browser.killed) {
    console.error(`Chromium ended with status ${status}. Without a display, add: -- --headless`);
    process.exitCode = 1;
  }
  stop();
});
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => browser?.kill() || stop());
