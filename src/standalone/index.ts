// The parts of a session one by one, for another RTP stack. Each is a thin front that checks its arguments.
export { CircuitBreaker, type CircuitBreakerOptions } from './circuit-breaker.js';
export { EcnCounter } from './ecn-counter.js';
export { FeedbackRecorder, type FeedbackRecorderOptions } from './feedback-recorder.js';
export { type PacedPacket, Pacer, type PacerOptions } from './pacer.js';
export { SendHistory, type SendHistoryOptions } from './send-history.js';
export { TransportCcRecorder, type TransportCcRecorderOptions } from './transport-cc-recorder.js';
