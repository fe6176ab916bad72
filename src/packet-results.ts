import type { Ecn } from './marks.js';

/** What became of one RTP packet. */
export interface PacketResult {
  ssrc: number;
  sequence: number;
  /** Its place in the order of sending, over all streams. */
  index: number;
  bytes: number;
  sentAt: number;
  /** 'recovered': it arrived after all, having been given as lost. */
  status: 'received' | 'lost' | 'recovered';
  /** The mark that it arrived with. */
  ecn: Ecn | undefined;
  /** One way, plus the unknown offset between the two clocks: only differences mean anything. */
  delayMs: number | undefined;
}

/** What one feedback message told the sender. */
export interface Feedback {
  /** In the order of sending. */
  results: PacketResult[];
  /** Without the time that the receiver held its report back. */
  rttMs: number | undefined;
  /** How far the newest packet that arrived has moved on, in bytes sent, lost ones included. */
  bytesAcked: number;
  /** Sent after the newest packet that arrived. */
  bytesInFlight: number;
}
