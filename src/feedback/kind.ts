import type { Ecn } from '../marks.js';
import type { Arrival } from '../stream/rx-numbering.js';
import type { RxStream } from '../stream/rx-stream.js';
import type { AvpccHeader } from '../wire/avpcc.js';
import type { Packet } from '../wire/packet.js';
import type { RtcpPacket } from '../wire/rtcp/types.js';
import type { RtpHeader } from '../wire/rtp.js';
import type { FeedbackSchedule } from './schedule.js';

/** A message for a datagram of its own, or a report block on one stream with a profile's extension. */
export type FeedbackDatagram =
  RtcpPacket | { readonly type: 'extended'; readonly stream: RxStream; readonly extension: string };

/** The receiving end of one kind of timely feedback: it notes what arrives, and says when to report and what. */
export interface FeedbackWriter {
  readonly schedule: FeedbackSchedule;
  /** Its messages go under RFC 4585's timing, so that `schedule` only tells when to ask for a turn. */
  readonly takesTurns?: boolean;
  /** Sees every packet that is accepted, whether or not its stream is active yet. */
  receive?(packet: Packet, avpcc: AvpccHeader | undefined): void;
  /** Takes the packet that an active stream has just placed. `ecn` is undefined unless we report marks. */
  record?(stream: RxStream, packet: RtpHeader, ecn: Ecn | undefined, arrival: Arrival): void;
  remove?(stream: RxStream): void;
  /** What is due, under our SSRC. The caller then tells `schedule` what that has cost. */
  take(ssrc: number, now: number): FeedbackDatagram[];
}
