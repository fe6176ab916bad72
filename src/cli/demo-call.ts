import type { SendStream } from '../driver/send-stream.js';
import { systemClock } from '../driver/system-clock.js';
import { createSession } from '../driver/udp/create-session.js';
import type { UdpSession } from '../driver/udp/port.js';
import { Ecn } from '../marks.js';
import type { SessionOptions } from '../session/options.js';
import { type BatchSocket, createBatchSocket, type Peer } from '../socket/batch/socket.js';
import { Link, type LinkConditions } from '../testing/link.js';
import { startVideoSource, VIDEO_STREAM } from '../testing/video-source.js';

const LOOPBACK = '127.0.0.1';

export interface DemoCall {
  sender: UdpSession;
  receiver: UdpSession;
  stream: SendStream;
  bottleneck: Link;
  close(): void;
}

/** A call over real sockets on loopback: sender, a relay that emulates the bottleneck, receiver. */
export function startDemoCall(conditions: Partial<LinkConditions>, options: SessionOptions): DemoCall {
  const front = createBatchSocket({ address: LOOPBACK });
  const back = createBatchSocket({ address: LOOPBACK });
  const facing = (relay: BatchSocket) => ({
    local: { address: LOOPBACK },
    remote: { address: LOOPBACK, port: relay.address().port },
    reducedSize: true,
  });
  const sender = createSession({ ...facing(front), ...options });
  const receiver = createSession(facing(back));
  let isOpen = true;

  const relay = (from: BatchSocket, link: Link, out: BatchSocket, to: Peer): void => {
    from.on('batch', (batch) => {
      for (let i = 0; i < batch.count; i++) {
        const bytes = batch.bytes.subarray(batch.offsets[i], batch.offsets[i] + batch.lengths[i]);
        const datagram = { bytes, ecn: batch.ecn(i) ?? Ecn.NotEct };
        link.send(datagram, ({ bytes, ecn }) => isOpen && out.send(bytes, to, ecn), batch.receivedAt(i));
      }
    });
  };
  const bottleneck = new Link(systemClock, conditions);
  relay(front, bottleneck, back, back.peer(receiver.port.address().port, LOOPBACK));
  relay(
    back,
    new Link(systemClock, { delayMs: conditions.delayMs }),
    front,
    front.peer(sender.port.address().port, LOOPBACK),
  );

  const stream = sender.addStream(VIDEO_STREAM);
  const stopSource = startVideoSource(stream, systemClock);
  const close = (): void => {
    isOpen = false;
    stopSource();
    for (const part of [sender, receiver, front, back]) part.close();
  };
  return { sender, receiver, stream, bottleneck, close };
}
