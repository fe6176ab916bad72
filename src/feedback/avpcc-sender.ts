import { codedError, invalidArgument } from '../errors.js';
import type { Path } from '../path/path.js';
import type { Tfrc } from '../rate/tfrc/tfrc.js';
import {
  AVPCC_MAX_PAYLOAD_TYPE,
  addAvpccHeader,
  microseconds,
  R_BIT,
  readAvpccReport,
} from '../wire/avpcc.js';
import { isRtcpType } from '../wire/demux.js';
import type { HeardPacket } from '../wire/rtcp/incoming.js';
import { difference32 } from '../wire/serial.js';

const ROUNDING_MS = 1;

/** The sending end of RTP/AVPCC: stamps each packet, and hands the receiver's reports to TFRC. */
export class AvpccSender {
  readonly #tfrc: Tfrc;
  #toldRttUs = 0;
  /** Reports may echo only times from the last one echoed to the last one sent. */
  #echoedAt = Infinity;
  #lastSentAt = -Infinity;

  constructor(tfrc: Tfrc) {
    this.#tfrc = tfrc;
  }

  /** Throws for a stream that the profile cannot carry. */
  checkStream(payloadType: number, otherStreams: number): void {
    if (payloadType > AVPCC_MAX_PAYLOAD_TYPE) {
      throw invalidArgument(
        'payloadType',
        'from 0 to 63 under RTP/AVPCC, whose header has six bits for it',
        payloadType,
      );
    }
    if (otherStreams > 0) throw codedError('ERR_TOO_MANY_STREAMS', 'An RTP/AVPCC session sends one stream');
  }

  stamp(packet: Uint8Array, now: number): Buffer {
    const rttUs = microseconds(this.#tfrc.rttMs);
    // With both M and R set, payload types below 32 look like RTCP, so the RTT waits for the next packet.
    const tellsRtt = rttUs !== this.#toldRttUs && !isRtcpType(packet[1] | R_BIT);
    if (tellsRtt) this.#toldRttUs = rttUs;
    if (this.#echoedAt === Infinity) this.#echoedAt = now - ROUNDING_MS;
    this.#lastSentAt = now;
    return addAvpccHeader(packet, { sendTimeUs: microseconds(now), rttUs: tellsRtt ? rttUs : undefined });
  }

  /** False for a forwarded stream with gaps. The receiver's p would count those as loss, so its plain reports stand in. */
  read(packets: readonly HeardPacket[], path: Path, now: number): boolean {
    for (const packet of packets) {
      if (!('reports' in packet) || packet.reports.length === 0) continue;
      const history = path.streams.get(packet.reports[0].ssrc)?.history;
      if (history?.isGapless === false) return false;
      if (history) this.#onReport(packet.extension, now);
    }
    return true;
  }

  /** One that is stale or impossible is passed over. */
  #onReport(extension: string | undefined, now: number): void {
    const report = readAvpccReport(extension);
    if (!report) return;
    const sentAt = now - difference32(microseconds(now), report.sendTimeUs) / 1000;
    const rttMs = now - sentAt - report.delayUs / 1000;
    if (sentAt <= this.#echoedAt || sentAt > this.#lastSentAt + ROUNDING_MS || rttMs < -ROUNDING_MS) return;
    // Just past it, so that rounding cannot let the same report in again.
    this.#echoedAt = sentAt + 0.002;
    this.#tfrc.onReport({ ...report, rttMs }, sentAt, true, now);
  }
}
