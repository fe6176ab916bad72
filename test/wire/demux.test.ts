import { expect, it } from 'vitest';
import { classify } from '../../src/wire/demux.js';

const range = (from, to) => Array.from({ length: to - from + 1 }, (_, i) => from + i);

it.each([
  ['stun', 0, 3],
  ['zrtp', 16, 19],
  ['dtls', 20, 63],
  ['turn', 64, 79],
  ['rtp', 128, 191],
])('%s is a first byte from %i to %i, and no other (RFC 7983 §7)', (kind, from, to) => {
  expect(range(0, 255).filter((first) => classify(Uint8Array.of(first, 0)) === kind)).toEqual(
    range(from, to),
  );
});

it('RTCP is a second byte from 192 to 223 (RFC 5761 §4)', () => {
  const types = range(0, 255).filter((second) => classify(Uint8Array.of(0x80, second)) === 'rtcp');
  expect(types).toEqual(range(192, 223));
});
