import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { SequenceRing } from '../../src/collections/sequence-ring.js';
import { range } from '../path/support.js';

describe('a sequence ring', () => {
  it('holds what a map would, from its lowest number to its highest', () => {
    const step = fc.record({
      by: fc.integer({ min: -70, max: 70 }),
      keeps: fc.integer({ min: 0, max: 300 }),
    });
    const holdsAll = (steps) => {
      const ring = new SequenceRing(Float64Array, 1, 256);
      const written = new Map();
      for (const { by, keeps } of steps) {
        const { lowest, highest, isEmpty } = ring;
        const sequence = 1000 * isEmpty + highest + by;
        const needed = isEmpty ? sequence : Math.max(lowest, sequence - keeps, sequence - 255);
        const fits = isEmpty || highest - sequence < ring.capacity;
        expect(ring.admit(sequence, sequence - keeps)).toBe(fits);
        if (!fits) continue;
        expect(ring.lowest).toBeLessThanOrEqual(Math.min(needed, sequence));
        expect(ring.highest - ring.lowest).toBeLessThan(ring.capacity);
        for (const each of written.keys()) if (each < ring.lowest) written.delete(each);
        const held = range(ring.lowest, ring.highest);
        expect(held.map((each) => ring.cells[ring.slot(each)])).toEqual(
          held.map((each) => written.get(each) ?? 0),
        );
        written.set(sequence, sequence);
        ring.cells[ring.slot(sequence)] = sequence;
      }
    };
    fc.assert(fc.property(fc.array(step, { minLength: 20, maxLength: 30 }), holdsAll), {
      seed: 1,
      numRuns: 40,
    });
  });
});
