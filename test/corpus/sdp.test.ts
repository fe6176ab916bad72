import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { answerEcn, offerEcn } from '../../src/index.js';
import { optionsOf } from '../sdp/support.js';
import { describeWith } from '../support/prerequisite.js';

const corpus = process.env.ECN_RTP_CORPUS;

describeWith({ ECN_RTP_CORPUS: corpus }, "Chromium's offer", () => {
  const read = () => readFileSync(join(corpus, 'chromium-offer.sdp'), 'utf8').replace(/\r?\n/g, '\r\n');

  it.each([
    ['as it is', (text) => text],
    ['with LF and a byte-order mark', (text) => `\ufeff${text.replaceAll('\r', '')}`],
    ['in upper case', (text) => text.toUpperCase()],
    [
      'with stray spaces and empty lines',
      (text) => text.replaceAll(' ', '  ').replaceAll('\r\n', ' \r\n\r\n\t'),
    ],
  ])('is answered with RFC 8888 alone, %s', (_, vary) => {
    const offer = vary(read());
    const bare = read().replace(/^a=rtcp-fb:\d+ ack ccfb\r\n/gm, '');
    const answer = answerEcn(offer, bare, { mode: 'setread' });
    expect(answer.split('a=rtcp-fb:* ack ccfb\r\n')).toHaveLength(3);
    expect(answer.replaceAll('a=rtcp-fb:* ack ccfb\r\n', '')).toBe(bare);

    const shared = { feedback: 'ccfb', reducedSize: true, rtcpMux: true, bundle: ['0', '1'] };
    const ecn = { send: true, receive: true, method: 'rtp' };
    expect(optionsOf(offer, answer, 'answerer')).toMatchObject([
      { media: 'audio', mid: '0', ...shared, ecn, clockRates: { 111: 48_000, 9: 8000 } },
      { media: 'video', mid: '1', ...shared, ecn, clockRates: { 96: 90_000 } },
    ]);
  });

  it('takes our attributes in both sections, once', () => {
    const ours =
      'a=ecn-capable-rtp: rtp mode=setread\r\na=rtcp-fb:* ack ccfb\r\na=rtcp-fb:* nack ecn\r\na=rtcp-xr:ecn-sum\r\n';
    const expected = read().replace('m=video', `${ours}m=video`) + ours;
    expect(offerEcn(read(), { mode: 'setread' })).toBe(expected);
    expect(offerEcn(expected, { mode: 'setread' })).toBe(expected);
  });
});
