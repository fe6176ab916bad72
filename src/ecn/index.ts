export type { StunAttribute } from '../wire/stun.js';
export {
  answerEcnCheck,
  EcnCheck,
  type EcnCheckArrival,
  type EcnCheckOptions,
  type EcnCheckResult,
} from './ice-check.js';
export type { IceCredentials } from './ice-start.js';
export type { EcnFailure, EcnStatus } from './status.js';
