import { expect, it } from 'vitest';
import { RoundTripMeter } from '../../src/path/round-trip.js';

const sr = (ntpSeconds, ntpFraction = 0) => ({ type: 'sr', ntpSeconds, ntpFraction });
const echo = (ntpSeconds) => ({ lastSr: ntpSeconds << 16, delaySinceLastSr: 0 });

it("gives the 6.125 s of RFC 3550's figure 2", () => {
  const meter = new RoundTripMeter();
  meter.sent([sr(0xb44db705, 0x20000000)], 25_125);
  expect(meter.sampleMs({ lastSr: 0xb7052000, delaySinceLastSr: 0x00054000 }, 36_500)).toBeCloseTo(6125);
});

it('remembers the last 256 SRs, for 30 s', () => {
  const meter = new RoundTripMeter();
  for (let i = 1; i <= 257; i++) meter.sent([sr(i)], i);
  expect([1, 2].map((i) => meter.sampleMs(echo(i), 300))).toEqual([undefined, 298]);
  meter.sent([sr(258)], 30_257);
  expect([256, 257].map((i) => meter.sampleMs(echo(i), 30_257))).toEqual([undefined, 30_000]);
});
