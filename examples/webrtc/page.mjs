const TICK_MS = 250;
const CHART_TICKS = 120;
const CHART_TOP_BITS_PER_SECOND = 3e6;

const status = document.querySelector('#status');
const [up, down] = ['#up', '#down'].map((id) => {
  const section = document.querySelector(id);
  section.append(document.querySelector('#direction').content.cloneNode(true));
  section.querySelector('video').setAttribute('aria-label', section.dataset.video);
  return { section, samples: [] };
});
const find = ({ section }, selector) => section.querySelector(selector);

async function ask(url, body) {
  const response = await fetch(url, body && { method: 'POST', body: JSON.stringify(body) });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

const setPaths = () => ask('/paths', { up: find(up, 'select').value, down: find(down, 'select').value });
document.addEventListener('change', setPaths);

export const connection = new RTCPeerConnection({ bundlePolicy: 'max-bundle' });

async function connect() {
  await setPaths();
  const camera = await navigator.mediaDevices.getUserMedia({ video: { width: 640, height: 480 } });
  find(up, 'video').srcObject = camera;
  connection.ontrack = ({ track }) => {
    find(down, 'video').srcObject = new MediaStream([track]);
  };
  connection.addTrack(camera.getVideoTracks()[0], camera);
  const offer = await connection.createOffer();
  if (!offer.sdp.includes('ack ccfb'))
    throw new Error(
      'This browser does not offer RFC 8888 feedback. Start Chromium with the flags in chromium.mjs.',
    );
  await connection.setLocalDescription(offer);
  await connection.setRemoteDescription(await ask('/offer', offer));
}

/** Both ends use the W3C's names, so one function shows either direction. */
function show(direction, { timestamp, sent, arrived, target, ecn, feedback }) {
  const { samples } = direction;
  const {
    packetsReceived = 0,
    packetsReceivedWithEct1: ect1 = 0,
    packetsReceivedWithCe: ce = 0,
  } = arrived ?? {};
  const sample = { timestamp, bytes: sent ? sent.bytesSent + sent.headerBytesSent : 0, packetsReceived, ce };
  const before = samples.at(-1000 / TICK_MS) ?? samples[0] ?? sample;
  sample.rate = (8000 * (sample.bytes - before.bytes)) / (timestamp - before.timestamp) || 0;
  sample.ceShare = (ce - before.ce) / (packetsReceived - before.packetsReceived) || 0;
  if (samples.push(sample) > CHART_TICKS) samples.shift();

  const kbits = (bitsPerSecond = 0) => `${Math.round(bitsPerSecond / 1000)} kbit/s`;
  const other = packetsReceived - ect1 - ce;
  const texts = { rate: kbits(sample.rate), target: kbits(target), ecn, ect1, ce, other, feedback };
  for (const [name, text] of Object.entries(texts))
    find(direction, `[data-show=${name}]`).textContent = text ?? '–';
  draw(find(direction, 'canvas'), samples);
}

function draw(canvas, samples) {
  const { width, height } = canvas;
  const pen = canvas.getContext('2d');
  const step = width / CHART_TICKS;
  const y = (bitsPerSecond) => height * (1 - bitsPerSecond / CHART_TOP_BITS_PER_SECOND);
  pen.reset();
  pen.fillStyle = '#d9650d55';
  for (const [i, { ceShare }] of samples.entries()) pen.fillRect(i * step, height, step, -height * ceShare);
  pen.fillStyle = '#888';
  pen.font = '24px system-ui';
  for (let rate = 0; rate <= CHART_TOP_BITS_PER_SECOND; rate += 1e6) {
    pen.fillRect(0, Math.min(y(rate), height - 1), width, 1);
    pen.fillText(`${rate / 1e6} Mbit/s`, 0, y(rate) + 26);
  }
  for (const [i, { rate }] of samples.entries()) pen.lineTo(i * step, y(rate));
  Object.assign(pen, { strokeStyle: '#2b7de9', lineWidth: 4, lineJoin: 'round' }).stroke();
}

async function update() {
  const [report, server] = await Promise.all([connection.getStats(), ask('/stats')]);
  const browser = Object.fromEntries([...report.values()].map((stats) => [stats.type, stats]));
  const sent = browser['outbound-rtp'];
  if (!server || !sent) return;
  const [stream] = server.outbound;
  const wasMarking = sent.packetsSentWithEct1 > up.ect1;
  up.ect1 = sent.packetsSentWithEct1;
  show(up, {
    timestamp: sent.timestamp,
    sent,
    arrived: server.inbound[0],
    target: sent.targetBitrate,
    ecn: wasMarking ? 'active' : 'not marking',
    feedback: browser.transport.ccfbMessagesReceived,
  });
  show(down, {
    timestamp: server.timestamp,
    sent: stream,
    arrived: browser['inbound-rtp'],
    target: stream.targetBitrate,
    ecn: [server.ecn.state, server.ecn.reason].filter(Boolean).join(': '),
    feedback: server.transport.ccfbMessagesReceived,
  });
  status.textContent = stream.stoppedBy
    ? `The server's ${stream.stoppedBy} breaker has stopped its stream. Reload for a new call.`
    : `The call is ${connection.connectionState}. Change a path, and watch its sender respond.`;
}

async function run() {
  await connect();
  for (;;) {
    await update();
    await new Promise((resolve) => setTimeout(resolve, TICK_MS));
  }
}
run().catch((error) => {
  status.textContent = error.message;
});
