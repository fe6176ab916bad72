import { RtpHeader } from '../wire/rtp.js';
import type { SessionSettings } from './options.js';

const shared = new RtpHeader();

/**
 * A header to read packets into. Sessions share one, which then stays in the processor's cache. SRTP's hooks run
 * while it is in use and could call another session, so a session with those has its own.
 */
export const scratchHeader = ({ srtp }: SessionSettings): RtpHeader => (srtp ? new RtpHeader() : shared);
