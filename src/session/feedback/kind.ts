import type { Deliveries } from '../../ledger/deliveries.js';
import type { Ledger } from '../../ledger/ledger.js';
import type { Arrival } from '../../ledger/received/received-sequence.js';
import type { HeardPacket } from '../../ledger/reports/heard-rtcp.js';
import type { SentLog } from '../../ledger/sent/sent-log.js';
import type { Ecn } from '../../marks.js';
import type { Feedback } from '../../packet-results.js';
import type { RateController } from '../../rate/controller.js';
import type { DecodedFeedback } from '../../wire/rtcp/feedback/decode.js';
import type { RtcpPacket } from '../../wire/rtcp/types.js';
import type { RtpHeader } from '../../wire/rtp.js';
import type { SessionSettings } from '../options.js';
import type { Source } from '../receiving/source.js';
import type { TransportStats } from '../statistics.js';

/** What a session does for its kind of feedback. Both ways of sending give the bytes that went out. */
export interface FeedbackHost {
  readonly settings: SessionSettings;
  readonly controller: RateController | undefined;
  readonly counts: TransportStats;
  /** Asks for a turn under RFC 4585's timing, at which `takeOwed` is called. */
  requestTurn(now: number): void;
  send(packets: readonly RtcpPacket[], now: number): number;
  /** A report on one source, with a profile's extension. */
  sendReport(source: Source, extension: string, now: number): number;
}

/** One kind of timely feedback. The ledger reads all standard kinds, whichever one the session sends. */
export interface FeedbackKind {
  /** It tells of each packet's mark and delay, as L4S needs. */
  readonly isPerPacket?: boolean;
  /** It is sent on a schedule of its own, and so takes its part of an agreed RTCP bandwidth. */
  readonly isBudgeted?: boolean;
  /** When `sendDue` must be called. */
  readonly nextDeadline: number;
  /**
   * Packets in order and with an unchanged mark may reach `record` late, while they stay under this many bytes with
   * UDP and IP. A kind that has `receive` or `unwrap` leaves it out.
   */
  readonly quietBytes?: number;

  /** Sees every packet that is accepted, whether or not its source is known yet. */
  receive?(packet: Buffer, header: RtpHeader): void;
  /** `ecn` is undefined unless we report marks. */
  record?(source: Source, header: RtpHeader, ecn: Ecn | undefined, arrival: Arrival): void;
  remove?(source: Source): void;
  /** While this end is overloaded, the next feedback may wait longer than usual. */
  sendDue?(now: number, isOverloaded: boolean): void;
  takeOwed?(now: number): RtcpPacket[];

  /** Throws for a stream that it cannot carry. */
  checkStream?(payloadType: number, otherStreams: number): void;
  /** Gives a numbered packet the header extension that it needs. Undefined where it stays as it is. */
  stamp?(packet: Buffer, header: RtpHeader, log: SentLog, sequence: number): Buffer | undefined;
  /** Reads a message that only it can match with what we sent. */
  resultsOf?(message: DecodedFeedback, deliveries: Deliveries | undefined, now: number): Feedback | undefined;
  /** Adds its header to a packet that leaves, and takes it off one that arrives: undefined if that is too short. */
  wrap?(packet: Buffer, now: number): Buffer;
  unwrap?(packet: Uint8Array): Uint8Array | undefined;
  /** True if it drives the controller by itself, which then gets nothing else from these packets. */
  read?(packets: readonly HeardPacket[], ledger: Ledger, now: number): boolean;
}

/** Of our half of an agreed RTCP bandwidth, what a budgeted kind may use. Regular reports have the rest. */
export const FEEDBACK_SHARE = 0.6;

export function feedbackBitsPerSecond({ rtcpBitsPerSecond: bandwidth }: SessionSettings): number | undefined {
  return bandwidth && Math.floor((FEEDBACK_SHARE * (bandwidth.senders + bandwidth.receivers)) / 2);
}
