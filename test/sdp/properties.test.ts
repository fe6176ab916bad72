import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { answerEcn, Ecn, offerEcn, Session, sessionOptionsFromSdp } from '../../src/index.js';
import { VirtualClock } from '../../src/testing/index.js';
import { optionsOf } from './support.js';

const RUNS = { seed: 6679, numRuns: 400 };
const oneOf = fc.constantFrom;
const some = (...lines) => fc.shuffledSubarray(lines, { maxLength: Math.min(6, lines.length) });

const OTHERS = [
  'a=rtpmap:96 VP8/90000',
  ' A=Sendonly ',
  '',
  'a=rtcp-fb:96 nack',
  'a=rtcp-xr:rcvr-rtt=all',
  'b=RR:0',
];
const OURS = [
  'a=ecn-capable-rtp:ice leap x=1',
  'a=ecn-capable-rtp rtp ;nonce=1',
  'a=rtcp-fb:96 ack ccfb',
  'a=rtcp-fb:* nack ecn',
];
const MEDIA = [
  '9 RTP/AVPF',
  '9 UDP/TLS/RTP/SAVPF',
  '9 RTP/AVP',
  '0 RTP/AVPF',
  '9 TCP/RTP/AVPF',
  '9 RTP/AVPCC',
];

const texts = (lines) =>
  fc
    .record({
      head: some('a=group:BUNDLE 0 1', 'a=ice-options:trickle', 'a=rtcp-xr:voip-metrics', 'b=AS:64', ''),
      sections: fc.array(fc.tuple(oneOf(...MEDIA), some(...lines)), { maxLength: 3 }),
      start: oneOf('', '\ufeff'),
      ending: oneOf('\r\n', '\n', '\r'),
      isClosed: fc.boolean(),
    })
    .map(({ head, sections, start, ending, isClosed }) => {
      const body = sections.flatMap(([media, rest], mid) => [`m=video ${media} 96`, `a=mid:${mid}`, ...rest]);
      return start + ['v=0', 's=-', ...head, ...body].join(ending) + (isClosed ? ending : '');
    });

const options = fc.record(
  {
    mode: oneOf('setread', 'setonly', 'readonly', 'none'),
    methods: fc.shuffledSubarray(['rtp', 'ice', 'leap'], { minLength: 1 }),
    feedback: some('ccfb', 'ecn'),
    ect: oneOf(Ecn.Ect0, Ecn.Ect1),
    nonce: fc.boolean(),
    reducedSize: fc.boolean(),
    rtcpMux: fc.boolean(),
    reportIntervalMs: fc.nat(5000),
    rtcpBitsPerSecond: fc.record({ senders: fc.nat(3), receivers: fc.nat(3) }),
  },
  { requiredKeys: ['mode'] },
);

function forAllExchanges(lines, check) {
  const property = fc.property(texts(lines), options, options, (text, offering, answering) => {
    const offer = offerEcn(text, offering);
    check({ text, offering, answering, offer, answer: answerEcn(offer, text, answering) });
  });
  fc.assert(property, RUNS);
}

/** The whole of what may be added, in the grammars of RFC 6679 §6, RFC 8888 §6, RFC 4585 §4.2 and RFC 3556 §2. */
const ADDED_LINE = new RegExp(
  `^(${[
    'a=ecn-capable-rtp: (rtp|ice|leap)(,(rtp|ice|leap))* mode=(setread|setonly|readonly)(; (ect|nonce)=[01])*',
    'a=rtcp-fb:\\* (ack ccfb|nack ecn|trr-int \\d+)',
    'a=rtcp-xr:(voip-metrics )?ecn-sum',
    'a=ice-options:rtp\\+ecn',
    'a=rtcp-(rsize|mux)',
    'b=R[SR]:\\d+',
  ].join('|')})$`,
);

describe('for any description and options', () => {
  it('a second call changes nothing', () => {
    forAllExchanges([...OTHERS, ...OURS], ({ offering, answering, offer, answer }) => {
      expect(offerEcn(offer, offering)).toBe(offer);
      expect(answerEcn(offer, answer, answering)).toBe(answer);
    });
  });

  it('other lines stay byte for byte, and added ones are exact', () => {
    forAllExchanges(OTHERS, ({ text, offer, answer }) => {
      const [ending] = /\r\n|\r|\n/.exec(text);
      const linesOf = (sdp) => (sdp.endsWith(ending) ? sdp.slice(0, -ending.length) : sdp).split(ending);
      for (const result of [offer, answer]) {
        const waiting = linesOf(text);
        for (const line of linesOf(result)) {
          if (line === waiting[0]) waiting.shift();
          else expect(line).toMatch(ADDED_LINE);
        }
        expect(waiting).toEqual([]);
      }
    });
  });

  it('one side marks only where the other reads, and a session takes the options of each', () => {
    forAllExchanges([...OTHERS, ...OURS], ({ offer, answer }) => {
      const sides = [optionsOf(offer, answer, 'offerer'), optionsOf(offer, answer, 'answerer')];
      for (const [ours, theirs] of [sides, [...sides].reverse()]) {
        ours.forEach((section, i) => {
          const { send, method, nonce } = section.ecn;
          if (send) expect(theirs[i].ecn).toMatchObject({ receive: true, method, nonce });
          new Session({ ecnMode: 'setread', send() {} }, { ...section, clock: new VirtualClock(1) }).close();
        });
      }
    });
  });
});

it('any text gives a result, or a coded error that names one of its lines', () => {
  const damaged = fc
    .tuple(
      texts([...OTHERS, ...OURS]),
      fc.nat(),
      fc.nat(9),
      fc.string({ unit: oneOf(...'=:;," \\/\n\0a0é') }),
    )
    .map(
      ([text, at, cut, junk]) =>
        text.slice(0, at % text.length) + junk + text.slice((at % text.length) + cut),
    );
  const property = fc.property(fc.oneof(damaged, damaged, fc.string({ unit: 'binary' })), (text) => {
    for (const read of [
      () => offerEcn(text),
      () => answerEcn(text, text),
      () => optionsOf(text, text),
      () => sessionOptionsFromSdp({ description: text }),
    ]) {
      try {
        read();
      } catch ({ code, line, message }) {
        expect(`${code} ${message}`).toMatch(new RegExp(`^ERR_SDP_\\w+ Line ${line} of the `));
        expect(line).toBeLessThanOrEqual(text.split(/\r\n|\r|\n/).length);
      }
    }
  });
  fc.assert(property, { ...RUNS, numRuns: 1500 });
});
