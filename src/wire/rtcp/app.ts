import { checkInteger, invalidArgument } from '../../errors.js';
import { MAX_COUNT, PacketType } from './header.js';
import type { ApplicationPacket } from './types.js';
import { PacketView } from './view.js';
import { decodeWords, type Writer } from './writer.js';

const DATA_OFFSET = 12;
const NAME = /^\p{ASCII}{4}$/u;

/**
 * Application-defined packet (RFC 3550 §6.7).
 *
 *      0 |V=2|P| subtype |    PT=204     |            length             |
 *      4 |                         SSRC or CSRC                          |
 *      8 |                         name (ASCII)                          |
 *     12 :                  application-dependent data                   :
 */
export class ApplicationView extends PacketView {
  readonly type = 'app';

  get ssrc(): number {
    return this.cursor.u32(4);
  }

  get subtype(): number {
    return this.cursor.u8(0) & MAX_COUNT;
  }

  get name(): string {
    return this.cursor.text('latin1', 8, DATA_OFFSET);
  }

  /** It shares the batch's memory. */
  data(): Buffer {
    return this.cursor.subarray(DATA_OFFSET, this.cursor.size);
  }

  toJSON(): ApplicationPacket {
    const { type, ssrc, subtype, name } = this;
    return { type, ssrc, subtype, name, data: this.data().toString('hex') };
  }
}

export function writeApplication(out: Writer, packet: ApplicationPacket, name: string): void {
  const start = out.openPacket(PacketType.App, checkInteger(`${name}.subtype`, packet.subtype, 0, MAX_COUNT));
  out.u32(`${name}.ssrc`, packet.ssrc);
  if (typeof packet.name !== 'string' || !NAME.test(packet.name)) {
    throw invalidArgument(`${name}.name`, 'four ASCII characters', packet.name);
  }
  out.append(Buffer.from(packet.name, 'latin1'));
  out.append(decodeWords(`${name}.data`, packet.data));
  out.close(name, start);
}
