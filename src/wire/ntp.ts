const SECONDS_FROM_1900_TO_1970 = 2_208_988_800;

/** The unit of LSR, DLSR and RFC 8888's report timestamp is 1/65536 s. */
export const SHORT_NTP_PER_MS = 65.536;

export interface NtpTime {
  ntpSeconds: number;
  ntpFraction: number;
}

export function ntpTime(unixMs: number): NtpTime {
  const seconds = Math.floor(unixMs / 1000);
  return {
    ntpSeconds: (seconds + SECONDS_FROM_1900_TO_1970) >>> 0,
    ntpFraction: ((unixMs / 1000 - seconds) * 2 ** 32) >>> 0,
  };
}

/** The middle 32 bits (RFC 3550 §4). */
export function shortNtp({ ntpSeconds, ntpFraction }: NtpTime): number {
  return ((ntpSeconds << 16) | (ntpFraction >>> 16)) >>> 0;
}
