export { RestartGuard } from './restart-guard.js';
export type {
  BreakerLevels,
  BreakerName,
  BreakerOptions,
  BreakerStreamOptions,
  BreakerVerdict,
  BreakerWarning,
} from './types.js';
