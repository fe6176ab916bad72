// The throughput of a TCP flow in bytes per second, for packets of `s` bytes, a round trip of `rttMs` and a
// loss event rate `p`, with b = 1 and t_RTO = 4 R (RFC 8083 §4.3, RFC 5348 §3.1).

export function simplifiedTcpThroughput(s: number, rttMs: number, p: number): number {
  const R = rttMs / 1000;
  return s / (R * Math.sqrt((2 * p) / 3));
}

export function fullTcpThroughput(s: number, rttMs: number, p: number): number {
  const R = rttMs / 1000;
  return s / (R * Math.sqrt((2 * p) / 3) + 4 * R * 3 * Math.sqrt((3 * p) / 8) * p * (1 + 32 * p * p));
}
