// Builds and runs the libFuzzer targets of native/fuzz/ under ASan and UBSan. It needs clang and a built dist/.
//
//   node test/hardening/fuzz-runner.mjs [--seconds 1200] [rtcp] [control-message]
import { execFile } from 'node:child_process';
import { mkdir, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs, promisify } from 'node:util';
import { controlMessageSeeds, rtcpSeeds } from './fuzz-seeds.mjs';

const NATIVE = fileURLToPath(new URL('../../native', import.meta.url));
const FLAGS = ['-std=c++17', '-O1', '-g', '-fsanitize=fuzzer,address,undefined', '-fno-sanitize-recover=all'];

export const TARGETS = {
  rtcp: { sources: ['fuzz/rtcp_fuzzer.cc', 'rtcp/rtcp_parser.cc'], seeds: rtcpSeeds, maxBytes: 65_535 },
  'control-message': {
    sources: ['fuzz/control_message_fuzzer.cc', 'socket/control_message.cc'],
    seeds: controlMessageSeeds,
    maxBytes: 512,
  },
};

const run = (file, args, cwd) => promisify(execFile)(file, args, { cwd, maxBuffer: 1 << 28 });

/**
 * Resolves with the executions and the edges covered. On a finding it rejects with libFuzzer's report, which
 * names the input that it has left behind.
 */
export async function fuzz(name, libFuzzerFlags) {
  const { sources, seeds, maxBytes } = TARGETS[name];
  const folder = await mkdtemp(join(tmpdir(), 'ecn-rtp-fuzz-'));
  const [program, corpus] = [join(folder, name), join(folder, 'corpus')];
  await mkdir(corpus);
  await Promise.all(seeds().map((seed, i) => writeFile(join(corpus, `seed-${i}`), seed)));
  await run('clang++', [...FLAGS, '-o', program, ...sources], NATIVE);
  const flags = [`-max_len=${maxBytes}`, `-artifact_prefix=${folder}/`, '-timeout=60', ...libFuzzerFlags];
  const { stderr } = await run(program, [...flags, corpus], folder);
  await rm(folder, { recursive: true });
  const [, executions, edges] = /^#(\d+)\s+DONE\s+cov: (\d+)/m.exec(stderr);
  return { executions: Number(executions), edges: Number(edges) };
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const options = { seconds: { type: 'string', default: '1200' } };
  const { values, positionals } = parseArgs({ options, allowPositionals: true });
  const names = positionals.length > 0 ? positionals : Object.keys(TARGETS);
  if (!/^[1-9]\d*$/.test(values.seconds) || !names.every((name) => name in TARGETS)) {
    console.error(`Usage: fuzz-runner.mjs [--seconds N] [${Object.keys(TARGETS).join('] [')}]`);
    process.exit(2);
  }
  for (const name of names) {
    fuzz(name, [`-max_total_time=${values.seconds}`]).then(
      ({ executions, edges }) => console.log(`${name}: ${executions} executions, ${edges} edges, no finding`),
      (error) => {
        console.error(error.message);
        process.exitCode = 1;
      },
    );
  }
}
