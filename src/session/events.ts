import type { BreakerVerdict, BreakerWarning } from '../breaker/types.js';
import type { EcnStatus } from '../ecn/status.js';
import type { Ecn } from '../marks.js';
import type { RtpPacket } from '../stream/received-packet.js';
import type { TxStream } from '../stream/tx-stream.js';
import type { DatagramKind } from '../wire/demux.js';
import type { RtcpPacket } from '../wire/rtcp/types.js';

/** How a datagram arrived. */
export interface ArrivalInfo {
  ecn?: Ecn;
  dscp?: number;
  /** By default now. */
  receivedAt?: number;
  address?: string;
  port?: number;
}

export interface SessionEvents {
  /** A packet has arrived. Without `latencyMs`, packets come in the order of arrival, duplicates included. */
  rtp: [packet: RtpPacket];
  /** All the well-formed packets of one datagram. NACK, PLI and the like are those of type 'opaque'. */
  rtcp: [packets: RtcpPacket[]];
  /** Neither RTP nor RTCP: STUN or DTLS on the same port (RFC 7983). */
  datagram: [data: Buffer, info: ArrivalInfo & { kind: DatagramKind }];
  /** The state of ECN on what we send has changed. */
  ecn: [status: EcnStatus];
  /** A circuit breaker has tripped, and the session has obeyed its verdict. */
  breaker: [verdict: BreakerVerdict];
  /** A timeout is halfway to stopping these streams. It comes once for each silence. */
  'breaker-warning': [warning: BreakerWarning];
  /** Marks or losses on a stream that we receive, since the last such event. At most four a second for each. */
  congestion: [event: { ssrc: number; ce: number; lost: number }];
  /** An SSRC of the peer has joined, left or timed out. */
  member: [event: { ssrc: number; change: 'joined' | 'left' | 'timed-out' }];
  /** The peer uses one of our SSRCs, and so we have taken another (RFC 3550 §8.2). */
  collision: [event: { oldSsrc: number; newSsrc: number }];
  /** Packets that were missing, and are waited for no longer. It needs `repair` or `latencyMs`. */
  unrecovered: [event: { ssrc: number; firstSequence: number; packets: number }];
  /** A datagram had a fault. The network sets the rate of this event, so count it and do not log it. */
  malformed: [fault: { code: string; offset: number }];
  /** The socket could not send one of this session's datagrams. The session goes on. */
  'send-error': [error: Error];
  /** The session has closed. `getStats` still works. */
  close: [];
}

export interface StreamEvents {
  /** The stream's share of the rate has changed by 2% or more. It counts whole RTP packets. */
  'target-bitrate': [bitsPerSecond: number];
  /**
   * A frame waited too long in the send queue, and none of it was sent. `send` leaves no gap in the numbering, so
   * only the sender knows.
   */
  discard: [frame: { timestamp: number; packets: number; bytes: number }];
  /** The receiver has no picture until the encoder makes a keyframe. */
  'keyframe-request': [event: { reason: 'pli' | 'fir' | 'discard' }];
  /** A circuit breaker has stopped the stream. It stays so until it is restarted. */
  stop: [verdict: BreakerVerdict];
  /** After a timeout, an update that resumed or moved the call has taken the stream up again. */
  restart: [];
}

export interface QueuedEvent {
  /** Undefined for an event of the session. */
  readonly stream: TxStream | undefined;
  readonly name: string;
  readonly args: unknown[];
  next: QueuedEvent | undefined;
}

/** The events of a step, which wait until it is over. */
export class EventQueue {
  #first: QueuedEvent | undefined;
  #last: QueuedEvent | undefined;

  get isEmpty(): boolean {
    return this.#first === undefined;
  }

  push<Name extends keyof SessionEvents>(name: Name, ...args: SessionEvents[Name]): void {
    this.#append({ stream: undefined, name, args, next: undefined });
  }

  pushOn<Name extends keyof StreamEvents>(stream: TxStream, name: Name, ...args: StreamEvents[Name]): void {
    this.#append({ stream, name, args, next: undefined });
  }

  shift(): QueuedEvent | undefined {
    const event = this.#first;
    if (event) this.#first = event.next;
    if (event && !event.next) this.#last = undefined;
    return event;
  }

  #append(event: QueuedEvent): void {
    if (this.#last) this.#last.next = event;
    else this.#first = event;
    this.#last = event;
  }
}
