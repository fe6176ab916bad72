export { EcnCounter } from './counter.js';
export type { EcnFailure, EcnStatus } from './status.js';
