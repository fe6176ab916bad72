import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { expect, it, onTestFinished } from 'vitest';
import { createSocket } from '../../src/socket/dgram/socket.js';
import { closedAfterTest } from '../socket/support.js';
import { describeWith, hasCommand } from '../support/prerequisite.js';

describeWith({ python3: hasCommand('python3') }, "marks against Python's sockets", () => {
  it.each([
    ['udp4', '127.0.0.1', '127.0.0.1'],
    ['udp6', '::1', '::1'],
    ['udp6', '::ffff:127.0.0.1', '127.0.0.1'],
  ])('carries all four both ways, with DSCP, from %s to %s', async (type, address, host) => {
    const peer = spawn('python3', ['test/network/socket-peer.py', host], {
      stdio: ['ignore', 'pipe', 'inherit'],
    });
    onTestFinished(() => void peer.kill());
    const port = Number(String((await once(peer.stdout, 'data'))[0]));
    const socket = closedAfterTest(createSocket(type));
    socket.setDscp(46);
    for (const [ecn, onWire] of [0xb8, 0xb9, 0xba, 0xbb].entries()) {
      socket.sendMarked(ecn, Buffer.of(0x8b - ecn), port, address);
      const [answer, rinfo] = await once(socket, 'message');
      expect(answer[0]).toBe(onWire);
      expect(rinfo).toMatchObject({ address, port, dscp: 34, ecn: 3 - ecn });
    }
  });
});
