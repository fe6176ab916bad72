// Prometheus metrics for every session of this thread. Import it before the first session is created.
// No label holds an SSRC or an address, so the number of series does not grow with the number of calls.

import { subscribe } from 'node:diagnostics_channel';
import { createServer } from 'node:http';
import { Counter, Gauge, Registry } from 'prom-client';

const registry = new Registry();
const define = (Metric, name, help, ...labelNames) =>
  new Metric({ name: `ecn_rtp_${name}`, help, labelNames, registers: [registry] });

const sent = define(Counter, 'packets_sent_total', 'RTP packets sent, by mark', 'ecn');
const received = define(Counter, 'packets_received_total', 'RTP packets received, by mark', 'ecn');
const rtcp = define(Counter, 'rtcp_datagrams_total', 'RTCP datagrams', 'direction');
const rejected = define(Counter, 'rejected_total', 'Input that was not used', 'reason');
const kernelDrops = define(Counter, 'kernel_drops_total', 'Drops by a full receive buffer');
const ecnFailures = define(Counter, 'ecn_failures_total', 'Times that a sender stopped marking', 'reason');
const verdicts = define(Counter, 'breaker_verdicts_total', 'Circuit breaker verdicts', 'breaker', 'action');
const open = define(Gauge, 'sessions', 'Open sessions, by the state of ECN on what they send', 'ecn');

/** For each open session, the counts that the counters already hold. */
const sessions = new Map();
const portCounts = new WeakMap();

/** Statistics are totals, and a counter takes increments. Gives what to pass as `before` next time. */
function raise(totals, before = new Map()) {
  const now = new Map();
  for (const [counter, labels, total, ssrc] of totals) {
    const key = `${counter.name} ${Object.values(labels)} ${ssrc}`;
    const counted = before.get(key) ?? 0;
    // A total that fell belongs to a new stream under an old SSRC.
    counter.inc(labels, total >= counted ? total - counted : total);
    now.set(key, total);
  }
  return now;
}

function collect(session) {
  const { outbound, inbound, transport } = session.getStats();
  const totals = [
    ...outbound.flatMap(({ ssrc, packetsSent, packetsSentWithEct0, packetsSentWithEct1 }) => [
      [sent, { ecn: 'not-ect' }, packetsSent - packetsSentWithEct0 - packetsSentWithEct1, ssrc],
      [sent, { ecn: 'ect0' }, packetsSentWithEct0, ssrc],
      [sent, { ecn: 'ect1' }, packetsSentWithEct1, ssrc],
    ]),
    ...inbound.flatMap((stream) => [
      [received, { ecn: 'not-ect' }, stream.packetsReceivedWithNotEct, stream.ssrc],
      [received, { ecn: 'ect0' }, stream.packetsReceivedWithEct0, stream.ssrc],
      [received, { ecn: 'ect1' }, stream.packetsReceivedWithEct1, stream.ssrc],
      [received, { ecn: 'ce' }, stream.packetsReceivedWithCe, stream.ssrc],
    ]),
    [rtcp, { direction: 'sent' }, transport.rtcpDatagramsSent],
    [rtcp, { direction: 'received' }, transport.rtcpDatagramsReceived],
    ...['malformed', 'unauthenticated', 'refused'].map((reason) => [rejected, { reason }, transport[reason]]),
  ];
  sessions.set(session, raise(totals, sessions.get(session)));
  const { port } = session;
  if (port)
    portCounts.set(port, raise([[kernelDrops, {}, port.getStats().kernelDrops ?? 0]], portCounts.get(port)));
}

subscribe('ecn-rtp:session', ({ session }) => sessions.set(session, undefined));
subscribe('ecn-rtp:close', ({ session }) => {
  if (sessions.has(session)) collect(session);
  sessions.delete(session);
});
subscribe('ecn-rtp:breaker', ({ event: { breaker, action } }) => verdicts.inc({ breaker, action }));
subscribe('ecn-rtp:ecn', ({ event: { state, reason } }) => {
  if (reason && (state === 'failed' || state === 'off')) ecnFailures.inc({ reason });
});

/** The metrics in Prometheus's text format. */
export function scrape() {
  for (const ecn of ['off', 'probing', 'active', 'failed']) open.set({ ecn }, 0);
  for (const session of sessions.keys()) {
    collect(session);
    open.inc({ ecn: session.ecn.state });
  }
  return registry.metrics();
}

export function serveMetrics(port, host) {
  const respond = async (_request, response) =>
    response.setHeader('content-type', registry.contentType).end(await scrape());
  return createServer(respond).listen(port, host);
}
