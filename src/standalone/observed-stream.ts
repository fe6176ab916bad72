import type { WatchedStream } from '../breaker/breakers.js';
import { Evidence } from '../breaker/evidence.js';
import { FrameMeter } from '../breaker/frame-meter.js';
import type { BreakerStreamOptions } from '../breaker/types.js';
import { Ecn } from '../marks.js';
import type { Departure, StreamHistory } from '../path/history.js';
import type { Path } from '../path/path.js';
import { RxNumbering } from '../stream/rx-numbering.js';
import type { RtpHeader } from '../wire/rtp.js';

/** Used again and again, so that noting a packet allocates nothing. */
const departure: Departure = { sequence: 0, bytes: 0, mark: Ecn.NotEct, stamp: undefined, at: 0 };

/** A stream that another stack sends. Its numbers are extended by the rule that its receiver would use. */
export class ObservedStream implements WatchedStream {
  state: 'active' | 'stopped' = 'active';
  readonly history: StreamHistory;
  readonly meter: FrameMeter;
  readonly evidence: Evidence;
  readonly group: string | undefined;
  readonly #numbering = new RxNumbering();

  /** It takes the place of any stream that the SSRC had on the path. */
  constructor(path: Path, ssrc: number, options: BreakerStreamOptions = {}) {
    const sent = path.open(ssrc, true);
    this.history = sent.history;
    this.meter = new FrameMeter(options);
    this.evidence = new Evidence(sent);
    this.group = options.group;
  }

  /** Gives what the path is to record. It holds until the next call. `placed` has numbered the packet already. */
  observe(header: RtpHeader, placed?: RxNumbering): Departure {
    if (!placed) this.#numbering.place(header.sequence, header);
    departure.sequence = (placed ?? this.#numbering).extended;
    departure.bytes = header.packetBytes;
    departure.at = header.at;
    this.meter.record(header.timestamp | 0, departure);
    return departure;
  }
}
