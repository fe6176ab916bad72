import { writeEcnCounts } from './ecn-counts.js';
import { PacketType } from './header.js';
import type { EcnFeedback } from './types.js';
import { PacketView } from './view.js';
import type { Writer } from './writer.js';

const FORMAT = 8;

/**
 * ECN feedback (RFC 6679 §5.1).
 *
 *      0 |V=2|P|  FMT=8  |    PT=205     |           length=7            |
 *      4 |                     SSRC of packet sender                     |
 *      8 |                     SSRC of media source                      |
 *     12 |               extended highest sequence number                |
 *     16 |                            ECT(0)                             |
 *     20 |                            ECT(1)                             |
 *     24 |            ECN-CE             |            not-ECT            |
 *     28 |             lost              |          duplicates           |
 */
export class EcnFeedbackView extends PacketView {
  readonly type = 'ecn-feedback';

  get ssrc(): number {
    return this.cursor.u32(4);
  }

  get mediaSsrc(): number {
    return this.cursor.u32(8);
  }

  get highestSequence(): number {
    return this.cursor.u32(12);
  }

  get ect0(): number {
    return this.cursor.u32(16);
  }

  get ect1(): number {
    return this.cursor.u32(20);
  }

  get ce(): number {
    return this.cursor.u16(24);
  }

  get notEct(): number {
    return this.cursor.u16(26);
  }

  get lost(): number {
    return this.cursor.u16(28);
  }

  get duplicates(): number {
    return this.cursor.u16(30);
  }

  toJSON(): EcnFeedback {
    const { type, ssrc, mediaSsrc, highestSequence, ect0, ect1, ce, notEct, lost, duplicates } = this;
    return { type, ssrc, mediaSsrc, highestSequence, ect0, ect1, ce, notEct, lost, duplicates };
  }
}

export function writeEcnFeedback(out: Writer, packet: EcnFeedback, name: string): void {
  const start = out.openPacket(PacketType.Rtpfb, FORMAT);
  out.u32(`${name}.ssrc`, packet.ssrc);
  out.u32(`${name}.mediaSsrc`, packet.mediaSsrc);
  out.u32(`${name}.highestSequence`, packet.highestSequence);
  writeEcnCounts(out, packet, name);
  out.close(name, start);
}
