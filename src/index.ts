// The public interface. Whatever stands here is promised for good; test/interface.test.ts pins the list.

export * from './breaker/index.js';
export * from './ecn/index.js';
export * from './ecn/translator/index.js';
export { SendHistory } from './feedback/history.js';
export { FeedbackRecorder, type FeedbackRecorderOptions } from './feedback/recorder.js';
export { Ecn, type EcnMethod, type EcnMode, type Ect } from './marks.js';
export type { Feedback, PacketResult } from './packet-results.js';
export type { RateController } from './rate/controller.js';
export { type PacedPacket, Pacer, type PacerOptions } from './rate/pacer.js';
export * from './sdp/index.js';
export * from './session/index.js';
export {
  type BatchSocket,
  type BatchSocketOptions,
  createBatchSocket,
  type Peer,
  type ReceivedBatch,
} from './socket/batch-socket.js';
export * from './wire/rtcp/index.js';
