import { execFileSync } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, it, onTestFinished } from 'vitest';
import { GenericNack, PictureLossIndication, RtcpPayloadSpecificFeedback } from 'werift-rtp';
import { inlineKeyHooks } from '../../examples/srtp.mjs';
import { createSession, createSocket, Ecn, parseRtcp, Session, writeRtcp } from '../../src/index.js';
import { classify } from '../../src/wire/demux.js';
import { describeWith, hasCommand } from '../support/prerequisite.js';
import { eventually, LOOPBACK, run, runExample } from './examples-support.js';

const FRAMES = 100;
const FRAME_BYTES = 160 * 120 * 1.5;
const VP8_CAPS = 'application/x-rtp,media=video,clock-rate=90000,encoding-name=VP8,payload=96';

let folder: string;
let clip: string;
/** VP8 decoding is exact, so every decoder must give these. */
let expectedFrames: string[];

const ffmpeg = (...args) =>
  execFileSync('ffmpeg', ['-v', 'error', ...args], { maxBuffer: 2 * FRAMES * FRAME_BYTES });
const gstreamer = (pipeline) => run('gst-launch-1.0', ['-v', ...pipeline.split(/\s+/)]);
const newKey = () => randomBytes(30).toString('base64');

const frameHashes = (video) =>
  Array.from({ length: video.length / FRAME_BYTES }, (_, i) =>
    createHash('md5')
      .update(video.subarray(i * FRAME_BYTES, (i + 1) * FRAME_BYTES))
      .digest('hex'),
  );

async function bindSocket() {
  const socket = createSocket('udp4').bind(0, LOOPBACK);
  onTestFinished(() => void socket.close());
  await once(socket, 'listening');
  return socket;
}

/** Both ends of the convention that RTCP takes the port after RTP's. */
async function bindPair() {
  for (;;) {
    const rtp = await bindSocket();
    const rtcp = createSocket('udp4').bind((rtp.address().port % 0xffff) + 1, LOOPBACK);
    onTestFinished(() => void rtcp.close());
    if (await once(rtcp, 'listening').catch(() => false)) return [rtp, rtcp];
  }
}

async function startGateway(farSocket, args = [], env = {}) {
  const to = `${LOOPBACK}:${farSocket.address().port}`;
  const program = runExample('gateway.mjs', ['--to', to, '--metrics-port', 0, ...args], env);
  const [url] = await program.printed(/http:\S+metrics/);
  const ports = await program.printed(/Forwarding port (\d+) .* from port (\d+), RTCP (\d+)\n/);
  const [port, fromPort, rtcpPort] = ports.slice(1).map(Number);
  const scrape = async () => {
    const lines = (await (await fetch(url)).text()).matchAll(/^ecn_rtp_(\S+) (\d+)$/gm);
    return Object.fromEntries([...lines].map(([, series, value]) => [series, Number(value)]));
  };
  return { program, port, fromPort, rtcpPort, scrape };
}

const sendClip = ({ port }, ...inputOptions) =>
  run('ffmpeg', [
    ...['-v', 'error', '-re', ...inputOptions, '-i', clip, '-c', 'copy', '-payload_type', 96],
    ...['-f', 'rtp', `rtp://${LOOPBACK}:${port}?rtcpport=${port}&localaddr=${LOOPBACK}`],
  ]);

/** An rtpbin that knows nothing of ECN, and decodes to its `data`. */
async function startDecoder(reportPort) {
  const source = `udpsrc address=${LOOPBACK} port=0 reuse=false buffer-size=4000000`;
  const program = gstreamer(`rtpbin name=bin
    ${source} name=rtp caps=${VP8_CAPS} ! bin.recv_rtp_sink_0
    bin. ! rtpvp8depay ! vp8dec ! video/x-raw,format=I420 ! fdsink fd=3 sync=false async=false
    ${source} name=rtcp ! bin.recv_rtcp_sink_0
    bin.send_rtcp_src_0 ! udpsink host=${LOOPBACK} port=${reportPort} bind-address=${LOOPBACK} sync=false async=false`);
  const portOf = async (name) => Number((await program.printed(RegExp(`:${name}: port = (\\d+)\\n`)))[1]);
  return { data: program.data, rtpPort: await portOf('rtp'), rtcpPort: await portOf('rtcp') };
}

/** A gateway with SRTP, and a session at its far end. `wire` is all that came from the gateway. */
async function startSecureLeg() {
  const [SRTP_SEND_KEY, SRTP_RECEIVE_KEY] = [newKey(), newKey()];
  const socket = await bindSocket();
  const gateway = await startGateway(socket, [], { SRTP_SEND_KEY, SRTP_RECEIVE_KEY });
  const leg = { gateway, wire: [], sent: [], isMuted: false };
  leg.inject = (datagram) => socket.send(datagram, gateway.fromPort, LOOPBACK);
  const send = (datagram) => {
    if (leg.isMuted) return;
    leg.sent.push(Buffer.from(datagram));
    leg.inject(leg.sent.at(-1));
  };
  leg.session = new Session(
    { ecnMode: 'setread', send },
    { srtp: inlineKeyHooks(SRTP_RECEIVE_KEY, SRTP_SEND_KEY) },
  );
  onTestFinished(() => leg.session.close());
  socket.on('message', (data, info) => {
    leg.wire.push({ kind: classify(data), ecn: info.ecn });
    leg.session.receive(data, info);
  });
  return leg;
}

const needs = { ffmpeg: hasCommand('ffmpeg'), GStreamer: hasCommand('gst-launch-1.0') };

describeWith(needs, 'the gateway example', () => {
  beforeAll(() => {
    folder = mkdtempSync(join(tmpdir(), 'ecn-rtp-gateway-'));
    clip = join(folder, 'clip.webm');
    ffmpeg('-f', 'lavfi', '-i', 'testsrc2=s=160x120:r=25', '-frames:v', `${FRAMES}`, '-c:v', 'libvpx', clip);
    expectedFrames = frameHashes(ffmpeg('-i', clip, '-f', 'rawvideo', '-'));
    expect(new Set(expectedFrames).size).toBe(FRAMES);
  });
  afterAll(() => rmSync(folder, { recursive: true }));

  it('gives GStreamer, which knows nothing of ECN, every frame from ffmpeg', async () => {
    // Between the two, so that each can be told the other's port before it has one.
    const [rtp, rtcp] = await bindPair();
    const decoder = await startDecoder(rtcp.address().port);
    const gateway = await startGateway(rtp, ['--plain']);
    rtp.on('message', (data) => rtp.send(data, decoder.rtpPort, LOOPBACK));
    rtcp.on('message', (data, { port }) => {
      rtcp.send(data, port === gateway.rtcpPort ? decoder.rtcpPort : gateway.rtcpPort, LOOPBACK);
    });

    sendClip(gateway, '-stream_loop', -1);
    await eventually(() => expect(decoder.data().length).toBeGreaterThanOrEqual(FRAMES * FRAME_BYTES));
    await gateway.program.printed(/ECN \w+: no-ecn-feedback/);
    const wanted = decoder.data().length + 25 * FRAME_BYTES;
    await eventually(() => expect(decoder.data().length).toBeGreaterThan(wanted));

    const frames = frameHashes(decoder.data());
    expect(frames).toEqual(frames.map((_, i) => expectedFrames[i % FRAMES]));
    expect((await gateway.scrape())['ecn_failures_total{reason="no-ecn-feedback"}']).toBeGreaterThan(0);
    expect(await gateway.program.stop()).toBe(0);
  });

  it("marks and protects GStreamer's media, and its metrics match the wire", async () => {
    const { gateway, session, wire } = await startSecureLeg();
    const [toDecoder, reports] = [await bindSocket(), await bindSocket()];
    const decoder = await startDecoder(reports.address().port);
    session.on('rtp', ({ data }) => toDecoder.send(data, decoder.rtpPort, LOOPBACK));

    const sender = gstreamer(`filesrc location=${clip} ! matroskademux ! rtpvp8pay pt=96 mtu=1200
      ! udpsink host=${LOOPBACK} port=${gateway.port} bind-address=${LOOPBACK}`);
    expect(await sender.status).toBe(0);
    await eventually(() => expect(frameHashes(decoder.data())).toEqual(expectedFrames));
    await gateway.program.printed(/ECN active/);

    const count = (kind, ecn) =>
      wire.filter((datagram) => datagram.kind === kind && datagram.ecn === ecn).length;
    expect(count('rtp', Ecn.Ect0)).toBeGreaterThan(0);
    expect(wire.filter(({ kind, ecn }) => kind === 'rtcp' && ecn !== Ecn.NotEct)).toEqual([]);
    expect(await gateway.scrape()).toMatchObject({
      'packets_sent_total{ecn="not-ect"}': count('rtp', Ecn.NotEct),
      'packets_sent_total{ecn="ect0"}': count('rtp', Ecn.Ect0),
      'packets_sent_total{ecn="ect1"}': 0,
      'packets_received_total{ecn="not-ect"}': session.getStats().inbound[0].packetsReceived,
      'rejected_total{reason="unauthenticated"}': 0,
      'sessions{ecn="active"}': 1,
      kernel_drops_total: 0,
    });
  });

  it('passes a PLI and a NACK to the source, but not forged or replayed ones', async () => {
    const leg = await startSecureLeg();
    const { gateway, session } = leg;
    const source = createSession({
      local: { address: LOOPBACK },
      remote: { address: LOOPBACK, port: gateway.port },
      profile: 'avp',
      controller: 'fixed',
    });
    onTestFinished(() => source.close());
    const requests = [];
    source.on('rtcp', (packets) => requests.push(...packets.filter(({ type }) => type === 'opaque')));
    const stream = source.addStream({ payloadType: 96, clockRate: 90_000 });
    for (let timestamp = 0; timestamp < 50; timestamp++) stream.send(Buffer.alloc(1000), { timestamp });
    await eventually(() => expect(session.getStats().inbound[0].packetsReceived).toBe(50));

    const ids = { senderSsrc: session.ssrc, mediaSourceSsrc: stream.ssrc, mediaSsrc: stream.ssrc };
    const [pli, nack, last] = [
      new RtcpPayloadSpecificFeedback({ feedback: new PictureLossIndication(ids) }),
      new GenericNack({ ...ids, lost: [7] }),
      new GenericNack({ ...ids, lost: [8] }),
    ].map((packet) => parseRtcp(packet.serialize()).packets[0]);
    session.sendRtcp([pli, nack]);
    leg.isMuted = true;
    await eventually(() => expect(requests).toEqual([pli, nack]));
    const before = await gateway.scrape();

    const plain = writeRtcp([
      { type: 'rr', ssrc: session.ssrc, reports: [] },
      pli,
      { type: 'bye', ssrcs: [session.ssrc] },
    ]);
    const stranger = inlineKeyHooks(newKey(), newKey());
    const bad = [
      ...leg.sent,
      ...Array.from({ length: leg.sent.length + 10 }, () => stranger.protectRtcp(plain)),
      plain,
    ];
    for (const datagram of bad) leg.inject(datagram);
    leg.isMuted = false;
    session.sendRtcp([last]);
    leg.isMuted = true;

    await eventually(() => expect(requests.at(-1)).toEqual(last));
    expect(requests).toEqual([pli, nack, last]);
    const after = await gateway.scrape();
    expect(before['rejected_total{reason="unauthenticated"}']).toBe(0);
    expect(after['rejected_total{reason="unauthenticated"}']).toBe(bad.length);
    // The source's own reports go on meanwhile.
    const accepted = after['rtcp_datagrams_total{direction="received"}'];
    expect(accepted).toBeLessThanOrEqual(leg.sent.length + source.getStats().transport.rtcpDatagramsSent);
  });

  it('stops with status 3 when the far end never answers', async () => {
    const gateway = await startGateway(await bindSocket());
    sendClip(gateway, '-stream_loop', -1);
    await gateway.program.printed(/Stopped by the rtcp-timeout breaker/);
    expect(await gateway.program.status).toBe(3);
  });
});
