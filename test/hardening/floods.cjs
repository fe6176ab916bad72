// Each pushes far past one stated limit, and gives the figure that the limit bounds.
const dgram = require('node:dgram');
const { once } = require('node:events');
const {
  CircuitBreaker,
  FeedbackRecorder,
  offerEcn,
  openPort,
  RestartGuard,
  SendHistory,
  Session,
  writeRtcp,
} = require('ecn-rtp');
const { VirtualClock } = require('ecn-rtp/testing');

const MANY = 300_000;
const transport = { ecnMode: 'setread', send() {} };

function rtp(ssrc, sequence, packet = Buffer.alloc(12)) {
  packet.writeUInt32BE(0x8060_0000 + (sequence & 0xffff), 0);
  packet.writeUInt32BE(ssrc, 8);
  return packet;
}

const floods = {
  members() {
    const session = new Session(transport, { clock: new VirtualClock() });
    for (let ssrc = 1; ssrc <= MANY; ssrc++) {
      const items = [{ type: 1, text: `${ssrc}`.padEnd(255, '.') }];
      session.receive(
        writeRtcp([
          { type: 'rr', ssrc, reports: [] },
          { type: 'sdes', chunks: [{ ssrc, items }] },
        ]),
      );
    }
    return session.getStats().members;
  },

  sources() {
    const session = new Session(transport, { clock: new VirtualClock() });
    for (let ssrc = 1; ssrc <= MANY; ssrc++) session.receive(rtp(ssrc, 0));
    for (let ssrc = 1; ssrc <= MANY; ssrc++)
      for (const sequence of [0, 1]) session.receive(rtp(ssrc, sequence));
    return session.getStats().inbound.length;
  },

  recorder() {
    const recorder = new FeedbackRecorder({ ssrc: 1 });
    for (let i = 0; i < MANY; i++) recorder.receivedRtp(rtp(7, 50 * i), 2, i);
    return recorder.flush(MANY).flatMap(({ streams }) => streams[0].packets).length;
  },

  history() {
    const history = new SendHistory();
    for (let i = 0; i < MANY; i++) history.sentRtp(rtp(7, i), 0);
    const packets = Array(16_384).fill({ received: true, ecn: 0, arrivalOffset: 0 });
    const streams = [0, 1, 2, 3].map((part) => ({
      ssrc: 7,
      beginSequence: (MANY - 16_384 * part) & 0xffff,
      packets,
    }));
    return history.receivedFeedback({ type: 'ccfb', ssrc: 1, reportTimestamp: 0, streams }, 1).results.length;
  },

  sendQueue() {
    const session = new Session(transport, { clock: new VirtualClock() });
    const stream = session.addStream({ payloadType: 96, clockRate: 90_000 });
    const payload = Buffer.alloc(1012);
    for (let i = 0; i < MANY; i++) stream.send(payload, { timestamp: i });
    const [{ packetsSent, packetsDiscarded }] = session.getStats().outbound;
    return 1024 * (MANY - packetsSent - packetsDiscarded);
  },

  breakerStreams() {
    const breaker = new CircuitBreaker();
    let streams = 0;
    try {
      for (; streams < MANY; streams++) breaker.sentRtp(rtp(streams, 0), 0);
    } catch ({ code }) {
      return code === 'ERR_TOO_MANY_STREAMS' && streams;
    }
  },

  restartGuard() {
    const guard = new RestartGuard();
    const paths = 70_000;
    for (let i = 0; i < paths; i++) guard.hold(`path ${i}`, { at: 0, holdOffMs: 1000 });
    let held = 0;
    for (let i = 0; i < paths; i++) held += Number(guard.retryAfterMs(`path ${i}`, 0) > 0);
    return held;
  },

  sdp() {
    try {
      return offerEcn(`v=0\r\n${'a=x\r\n'.repeat(2_000_000)}`).length;
    } catch ({ code }) {
      return code;
    }
  },

  /** 300 MB from 5,000 addresses. Gives the peers that came of it. */
  async strangers() {
    const port = openPort({ address: '127.0.0.1' });
    const packet = Buffer.alloc(60_000);
    let peers = 0;
    port.on('peer', () => peers++);
    for (let ssrc = 1; ssrc <= 5000; ssrc++) {
      const socket = dgram.createSocket('udp4');
      socket.send(rtp(ssrc, 0, packet), port.address().port, '127.0.0.1', () => socket.close());
      await once(socket, 'close');
    }
    port.close();
    return peers;
  },
};

Promise.resolve(floods[process.argv[2]]()).then((result) => {
  globalThis.gc();
  globalThis.gc();
  console.log(JSON.stringify({ result, bufferBytes: process.memoryUsage().arrayBuffers }));
});
