import type { TimeoutCause } from '../breaker/types.js';
import type { Transport } from './transport.js';

/** Longer than the gap between two reports of RTP/AVP, and shorter than the silence that brings a warning. */
const RECENT_MS = 7000;
/** A peer that has vanished sent its last RTP up to a report interval after its last report. */
const RECENT_RTP_MS = 2000;

const MESSAGES: Record<TimeoutCause['cause'], string> = {
  'rtp-without-rtcp':
    'RTP comes from this peer, but no RTCP. Check that both ends agree on rtcpMux and that the RTCP port is open. If the peer never sends any, see breakers.rtpKeepsAudioAlive',
  'no-rtcp-port':
    "No RTCP comes, and the port after the RTP port, where the peer would send it, could not be opened. Open the two together, with rtcpPort: 'next'",
  'other-source':
    'No media comes from the address and port that we send to, but packets come from another. If the peer is behind a NAT, use latch, with a port for each call',
  unauthenticated: "The peer's packets fail authentication. Check the SRTP keys",
  'media-not-arriving':
    "The peer's RTCP comes, but shows none of our RTP arriving. Check the peer's RTP address, and any firewall on the way",
  silence: 'Nothing comes from the peer. It has gone, its address is wrong, or the path is blocked',
};

/** When something last came from the peer. */
export interface SignsOfLife {
  readonly rtpAt: number;
  readonly rtcpAt: number;
  readonly forgedAt: number;
}

function causeOf(
  { rtpAt, rtcpAt, forgedAt }: SignsOfLife,
  transport: Transport,
  now: number,
): TimeoutCause['cause'] {
  const since = now - RECENT_MS;
  if (forgedAt > since) return 'unauthenticated';
  const suspicion = transport.suspicion?.(since);
  if (rtcpAt > since && suspicion !== 'other-source') return 'media-not-arriving';
  return suspicion ?? (rtpAt > now - RECENT_RTP_MS ? 'rtp-without-rtcp' : 'silence');
}

export function timeoutCause(signs: SignsOfLife, transport: Transport, now: number): TimeoutCause {
  const cause = causeOf(signs, transport, now);
  return { cause, message: MESSAGES[cause] };
}
