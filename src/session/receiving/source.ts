import { NonceRecorder } from '../../ecn/nonce-recorder.js';
import { ReceivedStream } from '../../ledger/received/received-stream.js';
import type { SessionSettings } from '../options.js';
import type { InboundStats } from '../statistics.js';

/** A stream that we receive, with what the session still has to tell of it. */
export class Source extends ReceivedStream {
  readonly nonce: NonceRecorder | undefined;
  /** Whether it has sent since it was last in a regular report. */
  isNews = false;
  /** The counts that the application last heard of, and when. */
  toldCe = 0;
  toldLost = 0;
  toldAt = -Infinity;

  constructor(ssrc: number, { clockRates, ecn }: SessionSettings, now: number) {
    super(ssrc, clockRates, now);
    if (ecn.nonce && ecn.receive) this.nonce = new NonceRecorder(ssrc, ecn.nonceBlockType);
  }

  get hasUntoldCongestion(): boolean {
    return this.counter.ce > this.toldCe || this.counter.lost > this.toldLost;
  }

  stats(): InboundStats {
    const { counter } = this;
    return {
      ssrc: this.ssrc,
      packetsReceived: counter.packets,
      packetsReceivedWithNotEct: counter.notEct,
      packetsReceivedWithEct0: counter.ect0,
      packetsReceivedWithEct1: counter.ect1,
      packetsReceivedWithCe: counter.ce,
      bytesReceived: this.payloadBytes,
      headerBytesReceived: this.headerBytes,
      packetsLost: counter.lost,
      packetsDuplicated: counter.duplicates,
      jitter: this.jitter.jitterMs / 1000,
    };
  }
}
