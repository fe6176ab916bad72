// Reads one large capture with `ecn-rtp inspect` and with tshark, and compares their time and peak memory.
// Usage: npm run bench:inspect [-- --megabytes 1000]. Needs tshark and GNU time.
import { spawnSync } from 'node:child_process';
import { closeSync, fsyncSync, mkdtempSync, openSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';

const CLI = fileURLToPath(new URL('../dist/cli/main.js', import.meta.url));
const TARGET = { megabytes: 1000, speedUp: 5, peakMegabytes: 200 };
const ROUNDS = 7;
const CALLS = 20;
const TICK_MS = 20;
const TICKS_PER_REPORT = 50;
const FILE_HEADER = Buffer.from('d4c3b2a1020004000000000000000000ffff000001000000', 'hex');
const [RECORD_BYTES, ETHERNET_BYTES, IP_BYTES, UDP_BYTES] = [16, 14, 20, 8];

/** Each call is G.711 and 2 Mbit/s of video. */
const MEDIA = [
  { payloadType: 0, clockRate: 8000, bytes: 172, packetsPerTick: 1 },
  { payloadType: 96, clockRate: 90_000, bytes: 1200, packetsPerTick: 4 },
];

/** A pcap record of Ethernet, IPv4 and UDP between 192.0.2.1 and 192.0.2.2. */
function record(atMs, port, isReturning, ecn, payload) {
  const head = Buffer.alloc(RECORD_BYTES + ETHERNET_BYTES + IP_BYTES + UDP_BYTES);
  const ip = RECORD_BYTES + ETHERNET_BYTES;
  const udp = ip + IP_BYTES;
  head.writeUInt32LE(1_700_000_000 + Math.floor(atMs / 1000), 0);
  head.writeUInt32LE(1000 * (atMs % 1000), 4);
  for (const at of [8, 12]) head.writeUInt32LE(head.length - RECORD_BYTES + payload.length, at);
  head.set([0x08, 0x00, 0x45, ecn], ip - 2);
  head.writeUInt16BE(IP_BYTES + UDP_BYTES + payload.length, ip + 2);
  head.set([64, 17, 0, 0, 192, 0, 2, isReturning ? 2 : 1, 192, 0, 2, isReturning ? 1 : 2], ip + 8);
  for (const at of [udp, udp + 2]) head.writeUInt16BE(port, at);
  head.writeUInt16BE(UDP_BYTES + payload.length, udp + 4);
  return [head, payload];
}

function rtpPacket({ payloadType, clockRate, bytes, ssrc, sent }, atMs) {
  const packet = Buffer.alloc(bytes);
  packet.set([0x80, payloadType]);
  packet.writeUInt16BE(sent & 0xffff, 2);
  packet.writeUInt32BE(((atMs * clockRate) / 1000) >>> 0, 4);
  packet.writeUInt32BE(ssrc, 8);
  return packet;
}

function receiverReport({ ssrc, sent }) {
  const packet = Buffer.concat([Buffer.from('81c90007ffffffff', 'hex')], 32);
  packet.writeUInt32BE(ssrc, 8);
  packet.writeUInt32BE(sent - 1, 16);
  return packet;
}

/** Gives the number of RTP packets. */
function writeCapture(path, totalBytes) {
  const streams = Array.from({ length: CALLS }, () => MEDIA)
    .flat()
    .map((media, i) => ({ ...media, ssrc: 0x5a17c3e0 + i, port: 20_000 + 2 * i, sent: 0 }));
  const file = openSync(path, 'w');
  writeFileSync(file, FILE_HEADER);
  for (let tick = 0, written = 0; written < totalBytes; tick++) {
    const atMs = tick * TICK_MS;
    const parts = [];
    for (const stream of streams) {
      for (let i = 0; i < stream.packetsPerTick; i++, stream.sent++)
        parts.push(
          ...record(atMs, stream.port, false, stream.sent % 100 === 0 ? 3 : 2, rtpPacket(stream, atMs)),
        );
      if (tick % TICKS_PER_REPORT === 0)
        parts.push(...record(atMs, stream.port, true, 0, receiverReport(stream)));
    }
    const bytes = Buffer.concat(parts);
    writeFileSync(file, bytes);
    written += bytes.length;
  }
  // Or the system would still be writing it out during the measurement.
  fsyncSync(file);
  closeSync(file);
  return streams.reduce((sum, { sent }) => sum + sent, 0);
}

function measure(folder, command, args) {
  const figures = join(folder, 'time');
  const run = spawnSync('time', ['-f', '%e %M', '-o', figures, command, ...args], { encoding: 'utf8' });
  if (run.status !== 0)
    throw new Error(`${command} under GNU time failed: ${run.error?.message ?? run.stderr}`);
  const [seconds, peakKibibytes] = readFileSync(figures, 'utf8').split(' ').map(Number);
  return { seconds, peakMegabytes: Math.round((1024 * peakKibibytes) / 1e6), stdout: run.stdout };
}

const { values } = parseArgs({ options: { megabytes: { type: 'string', default: `${TARGET.megabytes}` } } });
const megabytes = Number(values.megabytes);
if (!(megabytes >= 1)) throw new Error('--megabytes must be at least 1');
const folder = mkdtempSync(join(tmpdir(), 'ecn-rtp-bench-'));
try {
  const path = join(folder, 'large.pcap');
  const packets = writeCapture(path, megabytes * 1e6);
  const tsharkArguments = ['-n', '-r', path, '-o', 'rtp.heuristic_rtp:TRUE', '-q', '-z', 'rtp,streams'];
  const rounds = Array.from({ length: ROUNDS }, () => {
    const ours = measure(folder, process.execPath, [CLI, 'inspect', path, '--json']);
    const theirs = measure(folder, 'tshark', tsharkArguments);
    return { ours, theirs, speedUp: theirs.seconds / ours.seconds };
  }).sort((a, b) => a.speedUp - b.speedUp);
  const { ours, theirs, speedUp } = rounds[ROUNDS >> 1];
  const counts = {
    'ecn-rtp': JSON.parse(ours.stdout).streams.map((stream) => stream.packets),
    tshark: [...theirs.stdout.matchAll(/ (\d+) +-?\d+ \(/g)].map(([, count]) => Number(count)),
  };
  for (const [name, perStream] of Object.entries(counts)) {
    const found = perStream.reduce((sum, count) => sum + count, 0);
    if (found !== packets) throw new Error(`${name} found ${found} of ${packets} packets`);
  }

  console.log(`${megabytes} MB, ${packets} RTP packets; Node ${process.version} on ${cpus()[0].model}`);
  console.table({ 'ecn-rtp inspect': ours, tshark: theirs }, ['seconds', 'peakMegabytes']);
  const [least, most] = [0, -1].map((i) => rounds.at(i).speedUp.toFixed(1));
  console.log(`${speedUp.toFixed(1)} times as fast as tshark, the median of ${ROUNDS} (${least} to ${most})`);
  if (
    megabytes >= TARGET.megabytes &&
    (speedUp < TARGET.speedUp || ours.peakMegabytes >= TARGET.peakMegabytes)
  ) {
    console.error(`Missed the target: ${TARGET.speedUp} times as fast, in under ${TARGET.peakMegabytes} MB.`);
    process.exitCode = 1;
  }
} finally {
  rmSync(folder, { recursive: true });
}
