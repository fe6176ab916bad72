// One process sends a round of datagrams over loopback, receives them all, and then sends the next.
import { measure } from './meter.mjs';
import { SOCKETS } from './sockets.mjs';

const STALL_MS = 10_000;

/** With two sockets, one sends `burst` datagrams to the other. With more, each sends to the next in a ring. */
export async function transfer({ socket: kind, sockets: socketCount = 2, burst, bytes, count, ...options }) {
  const open = await SOCKETS[kind](options);
  const links = [];
  let roundsLeft = 0;
  let awaited = 0;
  let arrived = 0;
  let finish;

  function sendRound() {
    awaited = links.length * burst;
    for (const link of links) {
      for (let i = 0; i < burst; i++) {
        link.words[(i * bytes) >> 2] = link.sent++;
        link.send(link.datagrams[i]);
      }
    }
  }

  const receiverOf = (link) => (sequence, length, port) => {
    if (sequence !== link.received++ || length !== bytes || port !== link.sourcePort)
      throw new Error(`Datagram ${link.received - 1} is missing, cut or from elsewhere`);
    arrived++;
    if (--awaited > 0) return;
    if (--roundsLeft > 0) sendRound();
    else finish();
  };

  const inbound = Array.from({ length: socketCount }, () => {
    // node:dgram reads a buffer after `send` has returned, so each datagram of a round has its own bytes.
    const words = new Int32Array((burst * bytes) >> 2);
    const datagrams = Array.from({ length: burst }, (_, i) => Buffer.from(words.buffer, i * bytes, bytes));
    return { words, datagrams, send: undefined, sourcePort: 0, sent: 0, received: 0 };
  });
  const sockets = await Promise.all(inbound.map((link) => open(receiverOf(link))));
  for (let to = 0; to < (socketCount === 2 ? 1 : socketCount); to++) {
    const from = sockets.at(to - 1);
    links.push(Object.assign(inbound[to], { send: from.senderTo(sockets[to].port), sourcePort: from.port }));
  }

  let arrivedBefore = -1;
  const watchdog = setInterval(() => {
    if (arrived === arrivedBefore) throw new Error(`${awaited} datagrams never arrived`);
    arrivedBefore = arrived;
  }, STALL_MS);

  const result = await measure(async (datagrams) => {
    const before = arrived;
    roundsLeft = Math.ceil(datagrams / (links.length * burst));
    await new Promise((resolve) => {
      finish = resolve;
      sendRound();
    });
    return arrived - before;
  }, count);
  clearInterval(watchdog);
  for (const socket of sockets) socket.close();
  return result;
}
