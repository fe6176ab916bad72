// The public interface. Whatever stands here is promised for good; test/interface.test.ts pins the list.

export * from './breaker/index.js';
export * from './driver/index.js';
export * from './ecn/index.js';
export * from './ecn/translator/index.js';
export { Ecn, type EcnMethod, type EcnMode, type Ect } from './marks.js';
export type { Feedback, PacketResult } from './packet-results.js';
export * from './rate/index.js';
export {
  answerEcn,
  offerEcn,
  type SdpEcnOptions,
  type SdpExchange,
  type SdpSessionOptions,
  sessionOptionsFromSdp,
} from './sdp/index.js';
export * from './socket/index.js';
export * from './standalone/index.js';
export * from './wire/rtcp/index.js';

// The default export is the whole module, as Node and the types have it. An import that was compiled to CommonJS looks
// for it here. `export default` would tell bundlers and type checkers that the two differ.
Object.assign(exports, { default: exports });
