import { addon } from '../../addon/index.js';
import { ENTRY_WORDS, KINDS, NUM_REPORTS, Word } from '../../addon/rtcp.js';
import { checkOneOf } from '../../errors.js';
import { ApplicationView } from './app.js';
import { GoodbyeView } from './bye.js';
import { CongestionFeedbackView } from './ccfb.js';
import { Cursor, checkPlace, Slab } from './cursor.js';
import { EcnFeedbackView } from './ecn-feedback.js';
import { OpaqueView } from './opaque.js';
import { ReceiverReportView } from './rr.js';
import { SourceDescriptionView } from './sdes.js';
import { SenderReportView } from './sr.js';
import { ErrorView } from './view.js';
import { checkObject } from './writer.js';
import { ExtendedReportView } from './xr.js';

export interface RtcpParseOptions {
  /** How to read RFC 8888's `num_reports`. The default, 'auto', decides for each packet. */
  numReports?: 'auto' | 'count' | 'count-minus-one';
}

/** Datagram `i`, for `i` below `count`, is the `lengths[i]` bytes at `offsets[i]`. */
export interface RtcpBatch {
  readonly bytes: Uint8Array;
  readonly offsets: Uint32Array;
  readonly lengths: Uint32Array;
  readonly count: number;
}

export type RtcpView =
  | ErrorView
  | SenderReportView
  | ReceiverReportView
  | SourceDescriptionView
  | GoodbyeView
  | ApplicationView
  | EcnFeedbackView
  | ExtendedReportView
  | CongestionFeedbackView
  | OpaqueView;

const VIEWS = {
  error: ErrorView,
  sr: SenderReportView,
  rr: ReceiverReportView,
  sdes: SourceDescriptionView,
  bye: GoodbyeView,
  app: ApplicationView,
  'ecn-feedback': EcnFeedbackView,
  xr: ExtendedReportView,
  ccfb: CongestionFeedbackView,
  opaque: OpaqueView,
};

export function checkParseOptions(options: RtcpParseOptions): Required<RtcpParseOptions>['numReports'] {
  return checkOneOf('numReports', checkObject('options', options).numReports ?? 'auto', NUM_REPORTS);
}

/** Validates a batch of RTCP datagrams in one native call, and reads them in place. */
export class RtcpParser {
  private readonly numReports: number;
  private readonly slab = new Slab();
  private readonly cursors = KINDS.map(() => new Cursor(this.slab));
  private readonly views: RtcpView[] = KINDS.map((kind, i) => new VIEWS[kind](this.cursors[i]));
  private entries = 0;

  constructor(options: RtcpParseOptions = {}) {
    this.numReports = NUM_REPORTS.indexOf(checkParseOptions(options));
  }

  /** Returns the number of entries: one for each packet and one for each fault, in the order of the wire. */
  parse(batch: RtcpBatch): number {
    this.entries = 0;
    const { bytes, offsets, lengths, count } = checkObject('batch', batch);
    const { slab } = this;
    for (;;) {
      const entries = addon().indexRtcp(bytes, offsets, lengths, count, this.numReports, slab.index);
      if (entries * ENTRY_WORDS <= slab.index.length) {
        slab.attach(bytes);
        this.entries = entries;
        return entries;
      }
      slab.index = new Uint32Array(2 * entries * ENTRY_WORDS);
    }
  }

  /** A reused view of one entry. It holds until the next `at` or `parse`, and while the bytes stay as they are. */
  at(index: number): RtcpView {
    checkPlace(index, this.entries);
    const entry = index * ENTRY_WORDS;
    const kind = this.slab.index[entry + Word.Kind];
    this.cursors[kind].moveToEntry(entry);
    return this.views[kind];
  }
}
