// The one file here that asks the system anything: what a socket can do is the default mode.

import { invalidArgument } from '../errors.js';
import { systemEcnMode } from '../socket/native/capability.js';
import type { Description } from './description.js';
import { writeAnswer, writeOffer } from './offer-answer.js';
import { readSessionOptions, type SdpExchange, type SdpSessionOptions } from './session-options.js';
import type { SdpEcnOptions } from './settings.js';

export type { SdpEcnOptions, SdpExchange, SdpSessionOptions };

function withMode<T extends Pick<SdpEcnOptions, 'mode'>>(name: string, options: T): T {
  if (typeof options !== 'object' || options === null) throw invalidArgument(name, 'an object', options);
  return { ...options, mode: options.mode ?? systemEcnMode() ?? 'none' };
}

/** Returns the offer with ECN and its feedback added to each section of RTP over UDP. Other lines stay as they are. */
export function offerEcn(offer: string, options: SdpEcnOptions = {}): string {
  return writeOffer(offer, withMode('options', options));
}

/** @internal Like `offerEcn`, but it keeps the numbers that an earlier answer has settled. */
export function offerEcnAgain(
  offer: string,
  earlier: Description | undefined,
  options: SdpEcnOptions,
): string {
  return writeOffer(offer, withMode('options', options), earlier?.sections);
}

/** Returns the answer with what we accept of the offer's ECN and feedback added. Other lines stay as they are. */
export function answerEcn(offer: string, answer: string, options: SdpEcnOptions = {}): string {
  return writeAnswer(offer, answer, withMode('options', options));
}

/** Returns our session options for each accepted section of RTP over UDP, in the offer's order. */
export function sessionOptionsFromSdp(exchange: SdpExchange): SdpSessionOptions[] {
  return readSessionOptions(withMode('exchange', exchange));
}
