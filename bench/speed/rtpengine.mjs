// rtpengine as a server of calls.mjs: in user space, with one worker. It bridges the callers in pairs.
import { spawn } from 'node:child_process';
import dgram from 'node:dgram';
import { once } from 'node:events';
import { addressOf, plainSdp } from './call.mjs';
import { cpuNsOf } from './meter.mjs';

const HOST = '127.0.0.1';

export async function startRtpengine() {
  const control = dgram.createSocket('udp4');
  // The system has just found this number free on one loopback address, and so it will be on another.
  await once(control.bind(0, HOST), 'listening');
  const [address, { port }] = ['127.0.0.2', control.address()];
  const flags = `--config-file=none -f -E -t -1 -i ${HOST} -n ${address}:${port} --num-threads=1 -m 10000 -M 30000`;
  const daemon = spawn('rtpengine', flags.split(' '), { stdio: ['ignore', 'ignore', 'pipe'] });
  process.on('exit', () => daemon.kill('SIGKILL'));
  for (let log = ''; !log.includes('Startup complete'); ) log += (await once(daemon.stderr, 'data'))[0];
  daemon.stderr.resume();

  let cookie = 0;
  async function portFrom(fields) {
    const bencoded = Object.entries(fields)
      .flat()
      .map((text) => `${text.length}:${text}`);
    control.send(`${cookie++} d${bencoded.join('')}e`, port, address);
    return Number(/m=audio (\d+)/.exec((await once(control, 'message'))[0])[1]);
  }

  return {
    async addCalls(count, callersPort) {
      const ports = [];
      for (let call = 0; call < count; call += 2) {
        const ids = { 'call-id': `call-${call}`, 'from-tag': 'a' };
        const [offer, answer] = [call, call + 1].map((each) => plainSdp(addressOf(each), callersPort));
        ports[call + 1] = await portFrom({ command: 'offer', ...ids, sdp: offer });
        ports[call] = await portFrom({ command: 'answer', ...ids, 'to-tag': 'b', sdp: answer });
      }
      return ports;
    },
    cpuNs: () => cpuNsOf(daemon.pid),
    close() {
      control.close();
      daemon.kill('SIGKILL');
    },
  };
}
