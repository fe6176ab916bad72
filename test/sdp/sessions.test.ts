import { describe, expect, it } from 'vitest';
import { Ecn } from '../../src/index.js';
import { startVideoSource } from '../../src/testing/index.js';
import { VIDEO as STREAM, startCall } from '../support/call.js';
import { negotiate, PLAIN, sdp } from './support.js';

/** Media both ways between sessions that could do everything, so that only the SDP holds them back. */
function converse({ offerer, answerer }, durationMs) {
  const call = startCall({
    sender: offerer,
    receiver: { controller: 'fixed', ...answerer },
    bitsPerSecond: 1e5,
  });
  startVideoSource(call.receiver.addStream({ ...STREAM, maxBitsPerSecond: 1e5 }), call.clock);
  const marked = [false, false];
  [call.forward, call.backward].forEach((link, i) => {
    link.conditions.middlebox = ({ ecn }) => {
      marked[i] ||= ecn !== Ecn.NotEct;
      return ecn;
    };
  });
  call.clock.advance(durationMs);
  return { ...call, marked };
}

// RFC 6679 §6.1.1: the two modes, then whether marks flow from the offerer, and from the answerer.
const PAIRS = [
  ['setread', 'setread', true, true],
  ['setread', 'setonly', false, true],
  ['setread', 'readonly', true, false],
  ['setonly', 'setread', true, false],
  ['setonly', 'setonly', false, false],
  ['setonly', 'readonly', true, false],
  ['readonly', 'setread', false, true],
  ['readonly', 'setonly', false, true],
  ['readonly', 'readonly', false, false],
];

describe.each(['ccfb', 'ecn'])('sessions built from SDP, with %s feedback', (feedback) => {
  it.each(PAIRS)('%s offered and %s answered mark: %s, %s', (offered, answered, forward, backward) => {
    const exchange = negotiate(PLAIN, { mode: offered }, { mode: answered, feedback: [feedback] });
    const hasEcn = forward || backward;
    const rest = { method: 'rtp', nonce: false };
    expect(exchange.answer.includes('a=ecn-capable-rtp')).toBe(hasEcn);
    expect(exchange.offerer.ecn).toEqual(hasEcn && { send: forward, receive: backward, ...rest });
    expect(exchange.answerer.ecn).toEqual(hasEcn && { send: backward, receive: forward, ...rest });

    const { marked, sender, receiver } = converse(exchange, 10_000);
    expect(marked).toEqual([forward, backward]);
    expect([sender.ecn.state, receiver.ecn.state]).toEqual(marked.map((it) => (it ? 'active' : 'off')));
  });
});

describe('sessions built from SDP on RTP/AVP', () => {
  const audio = ['m=audio 5004 RTP/AVP 96', 'a=rtpmap:96 L16/90000'];

  it('start ECN on summaries alone', () => {
    expect(converse(negotiate(sdp(audio)), 40_000).sender.ecn.state).toBe('active');
  });

  it('with RTCP switched off, send none, never mark, and keep the breaker', () => {
    const exchange = negotiate(sdp(audio, 'b=RS:0', 'b=RR:0'), { methods: ['leap'] });
    expect(exchange.offerer).toMatchObject({ peerReports: false, ecn: { send: false, receive: true } });
    const { marked, sender, stream } = converse(exchange, 20_000);
    expect(marked).toEqual([false, false]);
    expect(sender.getStats().transport.rtcpDatagramsSent).toBe(0);
    expect(stream.stoppedBy).toBe('rtcp-timeout');
  });
});
