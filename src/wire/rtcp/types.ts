import type { Ecn } from '../../marks.js';

// RTCP packets as plain objects. Raw bytes are hex strings, so that every object survives JSON.

/** RFC 3550 §6.4.1. */
export interface ReportBlock {
  ssrc: number;
  /** In 256ths. */
  fractionLost: number;
  /** Negative when duplicates outnumber losses. */
  cumulativeLost: number;
  /** The top 16 bits count the receiver's cycles. */
  highestSequence: number;
  /** In RTP timestamp units. */
  jitter: number;
  /** The middle 32 bits of the last SR's NTP time, or 0. */
  lastSr: number;
  /** In 1/65536 s. */
  delaySinceLastSr: number;
}

export interface ReceiverReport {
  type: 'rr';
  ssrc: number;
  reports: ReportBlock[];
  /** A profile's extension, in hex. Absent when there is none. */
  extension?: string;
}

export interface SenderReport extends Omit<ReceiverReport, 'type'> {
  type: 'sr';
  ntpSeconds: number;
  ntpFraction: number;
  rtpTimestamp: number;
  packetCount: number;
  octetCount: number;
}

export interface SourceDescription {
  type: 'sdes';
  /** Item type 1 is the CNAME. */
  chunks: { ssrc: number; items: { type: number; text: string }[] }[];
}

export interface Goodbye {
  type: 'bye';
  ssrcs: number[];
  reason?: string;
}

export interface ApplicationPacket {
  type: 'app';
  ssrc: number;
  subtype: number;
  name: string;
  /** In hex. */
  data: string;
}

/** RFC 6679 §5.1. On the wire `ect0` and `ect1` wrap at 32 bits and the others at 16; writers wrap them. */
export interface EcnCounts {
  ect0: number;
  ect1: number;
  ce: number;
  notEct: number;
  lost: number;
  duplicates: number;
}

export interface EcnFeedback extends EcnCounts {
  type: 'ecn-feedback';
  ssrc: number;
  mediaSsrc: number;
  highestSequence: number;
}

export interface EcnSummaryBlock {
  type: 'ecn-summary';
  streams: (EcnCounts & { ssrc: number })[];
}

export interface OpaqueBlock {
  type: 'opaque';
  blockType: number;
  typeSpecific: number;
  /** What follows the block's header, in hex. */
  data: string;
}

export interface ExtendedReport {
  type: 'xr';
  ssrc: number;
  blocks: (EcnSummaryBlock | OpaqueBlock)[];
}

/** RFC 8888 §3.1. `ecn` and `arrivalOffset` are 0 for a packet that was not received. */
export interface CcfbEntry {
  received: boolean;
  ecn: Ecn;
  /** In 1/1024 s before the report's timestamp. 0x1ffe is over range, and 0x1fff unknown. */
  arrivalOffset: number;
}

export interface CongestionFeedback {
  type: 'ccfb';
  ssrc: number;
  streams: { ssrc: number; beginSequence: number; packets: CcfbEntry[] }[];
  /** The middle 32 bits of the receiver's NTP time. */
  reportTimestamp: number;
}

/** Any other packet, whole. */
export interface OpaquePacket {
  type: 'opaque';
  packetType: number;
  /** The header's five-bit field: a count, or the format of a feedback message. */
  format: number;
  /** The whole packet with its header, in hex. */
  data: string;
  /** Present on feedback messages (RFC 4585 §6.1), such as NACK and PLI. */
  ssrc?: number;
  mediaSsrc?: number;
}

export type RtcpPacket =
  | SenderReport
  | ReceiverReport
  | SourceDescription
  | Goodbye
  | ApplicationPacket
  | EcnFeedback
  | ExtendedReport
  | CongestionFeedback
  | OpaquePacket;
