import { Link, VirtualClock } from '../../src/testing/index.js';
import { startCall } from '../support/call.js';

/** A call in virtual time, with `packets` as a capture at its sender would hold them. */
export function captureCall({ path, ...options } = {}) {
  const clock = new VirtualClock(1);
  const packets = [];
  const capture = ({ bytes, ecn }, fields) =>
    packets.push({ atMs: clock.now(), payload: Buffer.from(bytes), ecn, ...fields });
  const forward = new Link(clock, { delayMs: 20, ...path });
  const backward = new Link(clock, { delayMs: 20 });
  const [sendForward, sendBackward] = [forward, backward].map((link) => link.send.bind(link));
  forward.send = (datagram, deliver) => {
    capture(datagram);
    sendForward(datagram, deliver);
  };
  backward.send = (datagram, deliver) =>
    sendBackward(datagram, (arrived) => {
      capture(arrived, { from: 2, to: 1, ports: [5004, 4000] });
      deliver(arrived);
    });
  return { ...startCall({ clock, forward, backward, ...options }), packets };
}
