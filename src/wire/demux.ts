export type DatagramKind = 'rtp' | 'rtcp' | 'stun' | 'zrtp' | 'dtls' | 'turn' | 'unknown';

/** Tells apart the protocols that share a port, by their first bytes (RFC 7983 §7, RFC 5761 §4). */
export function classify(bytes: Uint8Array, offset = 0, length = bytes.length - offset): DatagramKind {
  if (length === 0) return 'unknown';
  const first = bytes[offset];
  if (first >> 6 === 2) return length > 1 && isRtcpType(bytes[offset + 1]) ? 'rtcp' : 'rtp';
  if (first <= 3) return 'stun';
  if (first >= 16 && first <= 19) return 'zrtp';
  if (first >= 20 && first <= 63) return 'dtls';
  return first >= 64 && first <= 79 ? 'turn' : 'unknown';
}

export function isRtcpType(secondByte: number): boolean {
  return secondByte >= 192 && secondByte <= 223;
}
