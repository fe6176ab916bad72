// A transport relay that keeps ECN working across it (RFC 6679 §8.1). RTP and RTCP share a port.
//
//   ecn-rtp recv --port 5006
//   node examples/relay.mjs --port 5004 --to 127.0.0.1:5006
//   ecn-rtp send 127.0.0.1:5004
//
// With --no-ecn, the leg to the receiver carries no marks.

import { parseArgs } from 'node:util';
import { createBatchSocket, Ecn, forwardMark } from 'ecn-rtp';

const { values: args } = parseArgs({
  options: {
    host: { type: 'string', default: '127.0.0.1' },
    port: { type: 'string', default: '0' },
    to: { type: 'string', default: '' },
    'no-ecn': { type: 'boolean', default: false },
  },
});
const target = /^\[?(.+?)\]?:(\d+)$/.exec(args.to);
if (!target) {
  console.error('Usage: node relay.mjs --to ADDRESS:PORT [--host ADDRESS] [--port N] [--no-ecn]');
  process.exit(2);
}

const socket = createBatchSocket({ address: args.host, port: Number(args.port) });
const receiver = { peer: socket.peer(Number(target[2]), target[1]), carriesEcn: !args['no-ecn'] };
/** The first other address that sends to us. */
let sender;

/** RFC 7983 §7 and RFC 5761 §4. */
const isRtcp = (bytes) => bytes[0] >> 6 === 2 && bytes[1] >= 192 && bytes[1] <= 223;

function otherEnd(from) {
  if (from.key === receiver.peer.key) return sender;
  sender ??= { peer: from, carriesEcn: true };
  return from.key === sender.peer.key ? receiver : undefined;
}

socket.on('batch', (batch) => {
  for (let i = 0; i < batch.count; i++) {
    const leg = otherEnd(batch.peer(i));
    if (!leg) continue;
    const datagram = batch.bytes.subarray(batch.offsets[i], batch.offsets[i] + batch.lengths[i]);
    // RTCP is never marked, and a STUN check needs its mark to reach the far end as media would.
    const mark = isRtcp(datagram) ? Ecn.NotEct : forwardMark(batch.ecn(i), leg);
    if (mark !== 'drop') socket.send(datagram, leg.peer, mark);
  }
});
socket.on('error', (error) => console.error(error.message));

console.log(`Relaying port ${socket.address().port} to ${receiver.peer.key}`);
