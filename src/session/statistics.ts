import type { BreakerLevels, BreakerName } from '../breaker/types.js';
import type { EcnStatus } from '../ecn/status.js';
import type { RxStream } from '../stream/rx-stream.js';
import type { TxStream } from '../stream/tx-stream.js';

// Where the W3C's WebRTC statistics have a name, it is used, with its unit: times are in seconds.

/** What the last report said about one of our streams. */
export interface RemoteInboundStats {
  packetsLost: number;
  fractionLost: number;
  /** In seconds. */
  jitter: number;
  /** In seconds. */
  roundTripTime: number | null;
  /** Null until the receiver reports on ECN. */
  packetsReceivedWithCe: number | null;
}

export interface OutboundStats {
  ssrc: number;
  /** Packets that have left the send queue. */
  packetsSent: number;
  /** The bytes of their payloads. */
  bytesSent: number;
  /** The rest of their bytes. */
  headerBytesSent: number;
  packetsSentWithEct0: number;
  packetsSentWithEct1: number;
  /** Packets that the send queue has dropped. */
  packetsDiscarded: number;
  /** The time that all sent packets spent in the send queue, in seconds. */
  totalPacketSendDelay: number;
  /** The stream's share of the rate, in bit/s. Null without a controller or a limit. */
  targetBitrate: number | null;
  /** The breaker that has stopped the stream, or null. */
  stoppedBy: BreakerName | null;
  /** What the receiver last reported. Null before its first report. */
  remoteInbound: RemoteInboundStats | null;
  /** The peer's NACK messages. Present only with repair. */
  nackCount?: number;
  /** Packets sent again, with RTX or without. Present only with repair. */
  retransmittedPacketsSent?: number;
}

export interface InboundStats {
  ssrc: number;
  /** Like the four counts by mark, this counts every copy. */
  packetsReceived: number;
  packetsReceivedWithNotEct: number;
  packetsReceivedWithEct0: number;
  packetsReceivedWithEct1: number;
  packetsReceivedWithCe: number;
  /** The bytes of the payloads. */
  bytesReceived: number;
  /** The rest of the packets' bytes. */
  headerBytesReceived: number;
  /**
   * Sequence numbers never seen. Unlike in a report block and in the W3C's statistics, a duplicate does not cancel a
   * loss.
   */
  packetsLost: number;
  packetsDuplicated: number;
  /** RFC 3550's jitter, in seconds. It needs `clockRates` for dynamic payload types that do not run at 90 kHz. */
  jitter: number;
  /** With `latencyMs`: packets that arrived and were not delivered, mostly because they came too late. No copy counts. */
  packetsDiscarded?: number;
  /** With repair: missing packets that came after we asked. One that came by RTX stays in `packetsLost`. */
  retransmittedPacketsReceived?: number;
}

export interface TransportStats {
  rtcpDatagramsSent: number;
  rtcpDatagramsReceived: number;
  /** RFC 8888 feedback. */
  ccfbMessagesSent: number;
  ccfbMessagesReceived: number;
  /** Present only with transport-cc. */
  transportCcMessagesSent?: number;
  /** Present only with transport-cc. */
  transportCcMessagesReceived?: number;
  /** Faults in what arrived. */
  malformed: number;
  /** Packets that the SRTP hooks refused. */
  unauthenticated: number;
  /** Packets from a source past the limit, and our own packets that came back. */
  refused: number;
  /** Datagrams that the socket could not send. */
  sendErrors: number;
}

export interface SessionStats {
  /** Unix time in milliseconds. */
  timestamp: number;
  /** How many other SSRCs the session has. */
  members: number;
  /** The state of ECN on what we send. */
  ecn: EcnStatus;
  /** How close each breaker is to tripping. Null without breakers. */
  breakers: BreakerLevels | null;
  /** An entry for each stream that we send, and for the last 16 that closed. */
  outbound: OutboundStats[];
  /** An entry for each stream that we receive, and for the last 16 that left. */
  inbound: InboundStats[];
  /** Counts for the whole session. */
  transport: TransportStats;
}

export function outboundStats(stream: TxStream, hasRepair: boolean): OutboundStats {
  const { history, targetBitsPerSecond } = stream;
  const { latest, ceInCcfb } = stream.sent;
  const block = latest?.lastBlock;
  return {
    ssrc: history.ssrc,
    packetsSent: history.packets,
    bytesSent: stream.payloadBytes,
    headerBytesSent: stream.headerBytes,
    packetsSentWithEct0: history.ect0,
    packetsSentWithEct1: history.ect1,
    packetsDiscarded: stream.discarded,
    totalPacketSendDelay: stream.waitedMs / 1000,
    targetBitrate: targetBitsPerSecond < Infinity ? Math.round(targetBitsPerSecond) : null,
    stoppedBy: stream.stoppedBy,
    remoteInbound: block
      ? {
          packetsLost: block.cumulativeLost,
          fractionLost: block.fractionLost / 256,
          jitter: block.jitter / stream.clockRate,
          roundTripTime: latest.rttMs === undefined ? null : latest.rttMs / 1000,
          packetsReceivedWithCe: latest.counters.starts > 0 ? latest.counters.ce : (ceInCcfb ?? null),
        }
      : null,
    ...(hasRepair && { nackCount: stream.nacks, retransmittedPacketsSent: stream.resent }),
  };
}

export function inboundStats(stream: RxStream, hasRepair: boolean, isOrdered: boolean): InboundStats {
  const { numbering, repair } = stream;
  return {
    ssrc: stream.ssrc,
    packetsReceived: stream.packets,
    packetsReceivedWithNotEct: stream.notEct,
    packetsReceivedWithEct0: stream.ect0,
    packetsReceivedWithEct1: stream.ect1,
    packetsReceivedWithCe: stream.ce,
    bytesReceived: stream.payloadBytes,
    headerBytesReceived: stream.headerBytes,
    packetsLost: numbering.lost,
    packetsDuplicated: numbering.duplicates,
    jitter: stream.jitter.jitterMs / 1000,
    ...(isOrdered && { packetsDiscarded: repair?.discarded ?? 0 }),
    ...(hasRepair && repair && { retransmittedPacketsReceived: repair.gaps.repaired }),
  };
}
