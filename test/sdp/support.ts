import { answerEcn, offerEcn, sessionOptionsFromSdp } from '../../src/index.js';

export const HEAD = ['v=0', 'o=- 1 1 IN IP4 127.0.0.1', 's=-', 'c=IN IP4 127.0.0.1', 't=0 0'];
export const VIDEO = ['m=video 5004 RTP/AVPF 96', 'a=rtpmap:96 VP8/90000'];
export const GROUP = [VIDEO[0], 'c=IN IP4 233.252.0.1/1', VIDEO[1]];

export const sdp = (...lines) => `${[...HEAD, ...lines.flat()].join('\r\n')}\r\n`;
export const PLAIN = sdp(VIDEO);

/** The lines of `after` that `before` does not have. */
export const added = (before, after) =>
  after.split('\r\n').filter((line) => !before.split('\r\n').includes(line));

export const optionsOf = (offer, answer, side = 'offerer', rest = {}) =>
  sessionOptionsFromSdp({ offer, answer, side, mode: 'setread', ...rest });

/** A whole exchange over one text, and each side's options for its first section. */
export function negotiate(text, offerOptions = {}, answerOptions = {}) {
  const offer = offerEcn(text, { mode: 'setread', ...offerOptions });
  const answer = answerEcn(offer, text, { mode: 'setread', ...answerOptions });
  const [[offerer], [answerer]] = ['offerer', 'answerer'].map((side) => optionsOf(offer, answer, side));
  return { offer, answer, offerer, answerer };
}

export function failureOf(action) {
  try {
    action();
  } catch (error) {
    return error;
  }
  throw new Error('It did not throw');
}
