import { checkPlace, collect } from './cursor.js';
import { HEADER_BYTES, MAX_COUNT, PacketType, WORD_BYTES } from './header.js';
import type { Goodbye } from './types.js';
import { PacketView } from './view.js';
import { checkList, type Writer } from './writer.js';

/**
 * Goodbye (RFC 3550 §6.6).
 *
 *      0 |V=2|P|   SC    |    PT=203     |            length             |
 *      4 :                       SC SSRCs or CSRCs                       :
 *        |    length     |      reason, then zeros to a whole word       : optional
 */
export class GoodbyeView extends PacketView {
  readonly type = 'bye';

  get ssrcCount(): number {
    return this.cursor.parts;
  }

  ssrcAt(index: number): number {
    checkPlace(index, this.ssrcCount);
    return this.cursor.u32(HEADER_BYTES + index * WORD_BYTES);
  }

  get reason(): string | undefined {
    const at = HEADER_BYTES + this.ssrcCount * WORD_BYTES;
    return at < this.cursor.size ? this.cursor.text('utf8', at + 1, at + 1 + this.cursor.u8(at)) : undefined;
  }

  toJSON(): Goodbye {
    const { type, reason } = this;
    const ssrcs = collect(this.ssrcCount, (i) => this.ssrcAt(i));
    return reason === undefined ? { type, ssrcs } : { type, ssrcs, reason };
  }
}

export function writeGoodbye(out: Writer, packet: Goodbye, name: string): void {
  const ssrcs = checkList(`${name}.ssrcs`, packet.ssrcs, MAX_COUNT);
  const start = out.openPacket(PacketType.Bye, ssrcs.length);
  for (let i = 0; i < ssrcs.length; i++) out.u32(`${name}.ssrcs[${i}]`, ssrcs[i]);
  if (packet.reason !== undefined) out.text(`${name}.reason`, packet.reason);
  out.padToWord();
  out.close(name, start);
}
