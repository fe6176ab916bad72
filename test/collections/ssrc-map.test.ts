import fc from 'fast-check';
import { expect, it } from 'vitest';
import { SsrcMap } from '../../src/collections/ssrc-map.js';

it('behaves as a Map does, whichever entry is the oldest', () => {
  const ssrcs = [0, 1, 0x7fffffff, 0x80000000, 0xffffffff];
  const steps = fc.array(fc.tuple(fc.constantFrom(...ssrcs), fc.option(fc.object())), { maxLength: 30 });
  const property = fc.property(steps, (changes) => {
    const maps = [new SsrcMap(), new Map()];
    const contents = (map) => [
      map.size,
      [...map.values()],
      ssrcs.map((ssrc) => [map.has(ssrc), map.get(ssrc)]),
    ];
    for (const [ssrc, value] of changes) {
      for (const map of maps) value ? map.set(ssrc, value) : map.delete(ssrc);
      expect(contents(maps[0])).toEqual(contents(maps[1]));
      expect(maps[0].forPacket({ ssrc })).toBe(maps[1].get(ssrc));
    }
  });
  fc.assert(property, { seed: 1 });
});
