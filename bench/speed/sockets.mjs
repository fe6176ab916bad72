// Each opens a socket on loopback that calls `onDatagram(sequence, length, sourcePort)`. Ours also mark every
// datagram and read its mark and timestamp, which node:dgram and udx-native cannot.
import dgram from 'node:dgram';
import { once } from 'node:events';

const HOST = '127.0.0.1';
const ECT1 = 1;

const readSequence = (bytes, at) =>
  bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);

function checkArrival(ecn, receivedAt) {
  if (ecn !== ECT1 || !(receivedAt > 0)) throw new Error('A datagram came without its mark or its time');
}

async function bindLikeDgram(socket) {
  await once(socket.bind(0, HOST), 'listening');
  return {
    port: socket.address().port,
    senderTo: (port) => (bytes) => socket.send(bytes, port, HOST),
    close: () => socket.close(),
  };
}

export const SOCKETS = {
  async dgram() {
    return (onDatagram) =>
      bindLikeDgram(
        dgram.createSocket('udp4', (bytes, { port }) =>
          onDatagram(readSequence(bytes, 0), bytes.length, port),
        ),
      );
  },

  async udx() {
    const udx = new (await import('udx-native')).default();
    return (onDatagram) => {
      const socket = udx.createSocket();
      socket.on('message', (bytes, { port }) => onDatagram(readSequence(bytes, 0), bytes.length, port));
      socket.bind(0, HOST);
      return {
        port: socket.address().port,
        senderTo: (port) => (bytes) => socket.trySend(bytes, port, HOST),
        close: () => socket.close(),
      };
    };
  },

  async dropIn({ ownBuffers }) {
    const { createSocket } = await import('ecn-rtp');
    return (onDatagram) => {
      const socket = createSocket({ type: 'udp4', ownBuffers }, (bytes, { port, ecn, receivedAt }) => {
        checkArrival(ecn, receivedAt);
        onDatagram(readSequence(bytes, 0), bytes.length, port);
      });
      socket.setEcn(ECT1);
      return bindLikeDgram(socket);
    };
  },

  async batch({ offload }) {
    const { createBatchSocket } = await import('ecn-rtp');
    return (onDatagram) => {
      const socket = createBatchSocket({ address: HOST, offload });
      socket.on('batch', (batch) => {
        const { count, bytes, offsets, lengths } = batch;
        for (let i = 0; i < count; i++) {
          checkArrival(batch.ecn(i), batch.receivedAt(i));
          onDatagram(readSequence(bytes, offsets[i]), lengths[i], batch.peer(i).port);
        }
      });
      const senderTo = (port) => {
        const peer = socket.peer(port, HOST);
        return (bytes) => socket.send(bytes, peer, ECT1);
      };
      return { port: socket.address().port, senderTo, close: () => socket.close() };
    };
  },
};
