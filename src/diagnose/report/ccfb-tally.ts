import { SequenceRing } from '../../collections/sequence-ring.js';
import { Ecn } from '../../marks.js';
import type { CongestionFeedback } from '../../wire/rtcp/types.js';
import { extendNear } from '../../wire/serial.js';

const MAX_REMEMBERED = 16_384;
const Told = { Nothing: 0, Lost: 1, Received: 2 } as const;

/** The losses and CE marks in one stream's RFC 8888 feedback. Reports overlap, and each packet counts once. */
export class CcfbTally {
  lost = 0;
  ce = 0;
  readonly #told = new SequenceRing(Uint8Array, 1, MAX_REMEMBERED);

  add({ beginSequence, packets }: CongestionFeedback['streams'][number]): void {
    const told = this.#told;
    let sequence = (told.isEmpty ? beginSequence : extendNear(beginSequence, told.highest)) - 1;
    for (const { received, ecn } of packets) {
      if (!told.admit(++sequence, told.lowest)) continue;
      const slot = told.slot(sequence);
      if (told.cells[slot] === Told.Received) continue;
      this.lost += Number(!received) - Number(told.cells[slot] === Told.Lost);
      if (ecn === Ecn.Ce) this.ce++;
      told.cells[slot] = received ? Told.Received : Told.Lost;
    }
  }
}
