/** RFC 5348 §3.1 in its simplified form, in bytes per second. */
export const tcpRate = (s, rttMs, p) =>
  s / ((rttMs / 1000) * (Math.sqrt((2 * p) / 3) + 12 * Math.sqrt((3 * p) / 8) * p * (1 + 32 * p ** 2)));
