import { describe, expect, it } from 'vitest';
import { answerEcn, Ecn, offerEcn } from '../../src/index.js';
import { systemEcnMode } from '../../src/socket/native/capability.js';
import { added, failureOf, GROUP, negotiate, PLAIN, sdp, VIDEO } from './support.js';

const mode = 'setread';
const ECN = 'a=ecn-capable-rtp: rtp mode=setread';
const CCFB = 'a=rtcp-fb:* ack ccfb';
const NACK = 'a=rtcp-fb:* nack ecn';
const SUMMARY = 'a=rtcp-xr:ecn-sum';

describe('offerEcn', () => {
  it('adds the attribute, both kinds of feedback and the summary', () => {
    expect(offerEcn(PLAIN, { mode })).toBe(sdp(VIDEO, ECN, CCFB, NACK, SUMMARY));
  });

  it('takes the mode from the socket', () => {
    expect(offerEcn(PLAIN)).toContain(`mode=${systemEcnMode()}\r\n`);
  });

  it('writes every option in its place', () => {
    const options = {
      mode: 'readonly',
      methods: ['ice', 'rtp'],
      feedback: ['ecn'],
      ect: Ecn.Ect1,
      nonce: true,
      reducedSize: true,
      rtcpMux: true,
      reportIntervalMs: 500,
      rtcpBitsPerSecond: { senders: 800, receivers: 2400 },
    };
    expect(offerEcn(PLAIN, options)).toBe(
      sdp(
        ['a=ice-options:rtp+ecn', VIDEO[0], 'b=RS:800', 'b=RR:2400', VIDEO[1]],
        'a=ecn-capable-rtp: ice,rtp mode=readonly; ect=1; nonce=1',
        [NACK, 'a=rtcp-fb:* trr-int 500', SUMMARY, 'a=rtcp-rsize', 'a=rtcp-mux'],
      ),
    );
  });

  it.each([
    'm=video 9 TCP/RTP/AVPF 96',
    'm=video 9 TCP/DTLS/RTP/SAVPF 96',
    'm=video 9 DCCP/RTP/AVPF 96',
    'm=application 9 UDP/DTLS/SCTP webrtc-datachannel',
    'm=image 5004 udptl t38',
    'm=video 0 RTP/AVPF 96',
  ])('leaves %s alone', (line) => {
    const text = sdp(line, 'a=ecn-capable-rtp: mode=?');
    expect(offerEcn(text, { mode, methods: ['ice'] })).toBe(text);
    expect(answerEcn(text, text, { mode })).toBe(text);
  });

  it.each([
    [
      'a bundle-only section',
      ['m=video 0 UDP/TLS/RTP/SAVPF 96', 'a=bundle-only'],
      {},
      [ECN, CCFB, NACK, SUMMARY],
    ],
    ['RTP/AVP, which has no feedback', ['m=audio 5004 RTP/AVP 0'], { reducedSize: true }, [ECN, SUMMARY]],
    ['a group, which has no STUN or RFC 8888', GROUP, { methods: ['ice', 'rtp'] }, [ECN, NACK, SUMMARY]],
    ['a host without ECN', VIDEO, { mode: 'none' }, [CCFB]],
  ])('suits %s', (_, section, options, lines) => {
    expect(added(sdp(section), offerEcn(sdp(section), { mode, ...options }))).toEqual(lines);
  });

  it('keeps the XR blocks that the session level asks for', () => {
    const text = sdp('a=rtcp-xr:voip-metrics', VIDEO);
    expect(added(text, offerEcn(text, { mode }))).toContain('a=rtcp-xr:voip-metrics ecn-sum');
  });

  it.each(['\n', '\r', '\r\n'])(
    'ends its lines with the %j of the text, and an open last line too',
    (ending) => {
      const text = PLAIN.trimEnd().replaceAll('\r\n', ending);
      expect(offerEcn(text, { mode })).toBe([text, ECN, CCFB, NACK, SUMMARY, ''].join(ending));
    },
  );

  it('changes or withdraws its attribute in a re-offer', () => {
    const first = offerEcn(PLAIN, { mode });
    expect(offerEcn(first, { mode: 'setonly' })).toBe(first.replace('setread', 'setonly'));
    expect(offerEcn(first, { mode: 'none' })).toBe(first.replace(`${ECN}\r\n`, ''));
  });

  it.each([
    [{ mode: 'both' }, 'mode'],
    [{ methods: [] }, 'methods'],
    [{ methods: 'rtp' }, 'methods'],
    [{ feedback: ['twcc'] }, 'feedback'],
    [{ ect: 0 }, 'Ecn.Ect0'],
    [{ ect: 'random' }, 'Ecn.Ect0'],
    [{ nonce: 1 }, 'nonce'],
    [{ reportIntervalMs: 0.5 }, 'reportIntervalMs'],
    [{ rtcpBitsPerSecond: { senders: 1 } }, 'receivers'],
    [null, 'options'],
  ])('refuses the options %j', (options, word) => {
    const error = failureOf(() => offerEcn(PLAIN, options));
    expect(error).toMatchObject({ code: 'ERR_INVALID_ARG_VALUE', message: expect.stringContaining(word) });
  });
});

describe('answerEcn', () => {
  const answerTo = (lines, options = {}) =>
    added(PLAIN, answerEcn(sdp(VIDEO, lines), PLAIN, { mode, ...options }));

  it.each([
    ['one kind of feedback', [ECN, NACK, CCFB], {}, [ECN, CCFB, SUMMARY]],
    ['the feedback it prefers', [ECN, NACK, CCFB], { feedback: ['ecn', 'ccfb'] }, [ECN, NACK, SUMMARY]],
    ['only feedback that was offered', [ECN, NACK], {}, [ECN, NACK, SUMMARY]],
    ['one method, and nothing unknown', ['a=ecn-capable-rtp: new,leap,rtp x=1; y="z"'], {}, [ECN, SUMMARY]],
    ['nothing without a common method', ['a=ecn-capable-rtp: new,ice', NACK], { methods: ['rtp'] }, []],
    ['nothing that was not offered', [], { reducedSize: true, rtcpMux: true, nonce: true }, []],
    ['RFC 8888 alone to a browser', ['a=rtcp-fb:96 ack ccfb'], {}, [CCFB]],
    ['a refusal of the nonce', [`${ECN}; nonce=1`], {}, [`${ECN}; nonce=0`, SUMMARY]],
    ['consent to the nonce', [`${ECN}; nonce=1`], { nonce: true }, [`${ECN}; nonce=1`, SUMMARY]],
    ["no echo of the offerer's wish", [`${ECN}; ect=random`], {}, [ECN, SUMMARY]],
    ["the offer's trr-int", ['a=rtcp-fb:96 trr-int 70'], {}, ['a=rtcp-fb:* trr-int 70']],
    ['what it is told to accept', ['a=rtcp-rsize', 'a=rtcp-mux'], { rtcpMux: true }, ['a=rtcp-mux']],
  ])('gives %s', (_, offered, options, expected) => {
    expect(answerTo(offered, options)).toEqual(expected);
  });

  it('puts the ICE option at session level when the method is ice', () => {
    expect(negotiate(PLAIN, { methods: ['ice'] }).answer).toContain('t=0 0\r\na=ice-options:rtp+ecn\r\nm=');
  });

  it('mends an answer that began as a copy of the offer', () => {
    const offer = sdp(VIDEO, 'a=ecn-capable-rtp: new,rtp mode=setonly; x=1', CCFB, NACK, SUMMARY);
    expect(answerEcn(offer, offer, { mode })).toBe(sdp(VIDEO, ECN, CCFB, SUMMARY));
    expect(answerEcn(offer, offer, { mode: 'setonly' })).toBe(sdp(VIDEO, CCFB, SUMMARY));
  });

  it('keeps its earlier feedback for a re-offer', () => {
    const { offer, answer } = negotiate(PLAIN, {}, { feedback: ['ecn'] });
    expect(answerEcn(offer, answer, { mode })).toBe(answer);
  });

  it('leaves a section that it rejects alone', () => {
    const rejection = sdp('m=video 0 RTP/AVPF 96');
    expect(answerEcn(offerEcn(PLAIN, { mode }), rejection, { mode })).toBe(rejection);
  });

  it('answers a bundle as one', () => {
    const bundle = (first, second) =>
      sdp('a=group:BUNDLE a b', VIDEO, 'a=mid:a', first, VIDEO, 'a=mid:b', second);
    const answer = answerEcn(bundle([ECN, CCFB, NACK], [NACK]), bundle([], []), { mode });
    expect(answer).toBe(bundle([ECN, NACK, SUMMARY], [ECN, NACK, SUMMARY]));
  });

  it("names the line of a section that is not the offer's", () => {
    for (const [answer, line] of [
      [sdp('m=audio 5004 RTP/AVPF 0'), 6],
      [sdp(VIDEO, VIDEO), 8],
    ]) {
      expect(failureOf(() => answerEcn(PLAIN, answer))).toMatchObject({ code: 'ERR_SDP_INVALID', line });
    }
  });
});
