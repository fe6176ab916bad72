import { AvpccFeedback } from './avpcc.js';
import { CcfbFeedback } from './ccfb.js';
import { CounterFeedback } from './ecn.js';
import type { FeedbackHost, FeedbackKind } from './kind.js';
import { TransportCc } from './transport-cc.js';

const NONE: FeedbackKind = { nextDeadline: Infinity, quietBytes: Infinity };

export function chooseFeedback(host: FeedbackHost): FeedbackKind {
  const { profile, feedback } = host.settings;
  if (profile === 'avpcc') return new AvpccFeedback(host);
  if (feedback === 'ccfb') return new CcfbFeedback(host);
  if (feedback === 'transport-cc') return new TransportCc(host);
  return feedback === 'ecn' ? new CounterFeedback(host) : NONE;
}
