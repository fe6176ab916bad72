import { FAULTS, Word } from '../../addon/rtcp.js';
import type { Cursor } from './cursor.js';

export type RtcpErrorCode = (typeof FAULTS)[number];

export interface RtcpError {
  code: RtcpErrorCode;
  /** Where in the datagram the faulty packet or XR block starts. */
  offset: number;
}

/** Reads fields in place. A view is reused: it holds until its parser's next `at` or `parse`. */
export abstract class View {
  /** @internal */
  declare readonly cursor: Cursor;

  /** @internal */
  constructor(cursor: Cursor) {
    this.cursor = cursor;
  }
}

export abstract class EntryView extends View {
  /** Its datagram's place in the batch. */
  get datagram(): number {
    return this.cursor.word(Word.Datagram);
  }

  /** Where in that datagram it starts. */
  get offset(): number {
    return this.cursor.word(Word.Offset);
  }
}

export abstract class PacketView extends EntryView {
  /** With header and padding. */
  get byteLength(): number {
    return this.cursor.declaredBytes(0);
  }

  /** The whole packet. It shares the batch's memory. */
  bytes(): Buffer {
    return this.cursor.subarray(0, this.byteLength);
  }
}

export class ErrorView extends EntryView {
  readonly type = 'error';

  get code(): RtcpErrorCode {
    return FAULTS[this.cursor.word(Word.Detail)];
  }

  toJSON(): RtcpError & { type: 'error' } {
    return { type: this.type, code: this.code, offset: this.offset };
  }
}
