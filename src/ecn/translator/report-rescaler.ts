import { checkInteger, invalidArgument } from '../../errors.js';
import type { EcnCounts, ExtendedReport, ReportBlock, RtcpPacket } from '../../wire/rtcp/types.js';
import { packetsExpected, roundKeepingSign, ScaledCounts } from './scaled-counts.js';
import { type OriginalPacket, type Position, SequenceMap } from './sequence-map.js';
import { checkPackets } from './without-reports.js';

/** Beyond this, the receiver that has been silent longest is forgotten. */
const MAX_RECEIVERS = 1024;
/** A report block's cumulative loss is a signed 24-bit number (RFC 3550 §6.4.1). */
const MAX_CUMULATIVE_LOST = 2 ** 23 - 1;

/** How far one receiver's reports have been rescaled. ECN feedback and XR summaries carry the same counters. */
interface Receiver {
  ecn?: { at: Position; counts: ScaledCounts };
  block?: { at: Position; reportedLost: number; lost: number };
}

const scaleBetween = (from: Position, to: Position): number =>
  Math.max(1, to.original - from.original) / (to.translated - from.translated);

/** If not, the report is late, or ends inside a split packet; what it adds is counted with the next one. */
const isPast = (to: Position | undefined, from: Position | undefined): to is Position =>
  to !== undefined && (!from || (to.translated > from.translated && to.original > from.original));

/**
 * For a translator that splits or merges the packets of one stream: rewrites the receivers' reports to speak of
 * the packets that the sender sent (RFC 6679 §8.2).
 */
export class ReportRescaler {
  readonly #ssrc: number;
  readonly #sequences = new SequenceMap();
  readonly #receivers = new Map<number, Receiver>();

  constructor(ssrc: number) {
    this.#ssrc = checkInteger('ssrc', ssrc, 0, 0xffffffff);
  }

  /** Call it for each packet sent on: its new sequence number, and the packets that went into it, in order. */
  record(sequence: number, originals: readonly OriginalPacket[]): void {
    checkInteger('sequence', sequence, 0, 0xffff);
    if (!Array.isArray(originals) || originals.length === 0)
      throw invalidArgument('originals', 'an array of one packet or more', originals);
    for (const original of originals) checkInteger("each original's sequence", original?.sequence, 0, 0xffff);
    this.#sequences.record(sequence, originals);
  }

  /** Takes the packets of one datagram from downstream, and gives those to send upstream; there may be none. */
  rescale(packets: readonly RtcpPacket[]): RtcpPacket[] {
    const isOurs = ({ ssrc }: { ssrc: number }) => ssrc === this.#ssrc;
    // An XR summary has no sequence number, and goes by the report block that comes with it (RFC 6679 §5.2).
    const highestOf = new Map<number, number | undefined>();
    return checkPackets(packets).flatMap((packet): RtcpPacket[] => {
      switch (packet.type) {
        case 'sr':
        case 'rr': {
          const block = packet.reports.find(isOurs);
          if (block) highestOf.set(packet.ssrc, block.highestSequence);
          const reports = packet.reports.flatMap((it) => (isOurs(it) ? this.#block(packet.ssrc, it) : [it]));
          return [{ ...packet, reports }];
        }
        case 'ecn-feedback': {
          if (packet.mediaSsrc !== this.#ssrc) return [packet];
          const ecn = this.#ecn(packet.ssrc, packet, packet.highestSequence);
          return ecn ? [{ ...packet, ...ecn.counts.totals, highestSequence: ecn.at.original >>> 0 }] : [];
        }
        case 'xr':
          return [this.#summaries(packet, highestOf.get(packet.ssrc))];
        case 'ccfb': {
          // Arrival times of other packets than the sender's would mislead it.
          const streams = packet.streams.filter((stream) => !isOurs(stream));
          return streams.length > 0 ? [{ ...packet, streams }] : [];
        }
        default:
          return [packet];
      }
    });
  }

  #summaries(packet: ExtendedReport, highestSequence: number | undefined): ExtendedReport {
    const blocks = packet.blocks.map((block) => {
      if (block.type !== 'ecn-summary') return block;
      const streams = block.streams.flatMap((stream) => {
        if (stream.ssrc !== this.#ssrc) return [stream];
        const ecn = this.#ecn(packet.ssrc, stream, highestSequence);
        return ecn ? [{ ...stream, ...ecn.counts.totals }] : [];
      });
      return { ...block, streams };
    });
    return { ...packet, blocks };
  }

  #ecn(reporter: number, reported: EcnCounts, highestSequence: number | undefined): Receiver['ecn'] {
    const receiver = this.#receiver(reporter);
    const to = highestSequence === undefined ? undefined : this.#sequences.find(highestSequence);
    if (isPast(to, receiver.ecn?.at)) {
      const from = receiver.ecn?.at ?? this.#sequences.before(to, packetsExpected(reported));
      const counts = receiver.ecn?.counts ?? new ScaledCounts();
      counts.add(reported, scaleBetween(from, to), to.promoted - from.promoted);
      receiver.ecn = { at: to, counts };
    }
    return receiver.ecn;
  }

  #block(reporter: number, block: ReportBlock): ReportBlock[] {
    const receiver = this.#receiver(reporter);
    const to = this.#sequences.find(block.highestSequence);
    if (isPast(to, receiver.block?.at)) {
      const { at = this.#sequences.before(to, Infinity), reportedLost = 0, lost = 0 } = receiver.block ?? {};
      const step = roundKeepingSign((block.cumulativeLost - reportedLost) * scaleBetween(at, to));
      receiver.block = { at: to, reportedLost: block.cumulativeLost, lost: lost + step };
    }
    if (!receiver.block) return [];
    const { at, lost } = receiver.block;
    const cumulativeLost = Math.max(-MAX_CUMULATIVE_LOST - 1, Math.min(lost, MAX_CUMULATIVE_LOST));
    return [{ ...block, highestSequence: at.original >>> 0, cumulativeLost }];
  }

  #receiver(ssrc: number): Receiver {
    const receivers = this.#receivers;
    const receiver = receivers.get(ssrc) ?? {};
    receivers.delete(ssrc);
    receivers.set(ssrc, receiver);
    if (receivers.size > MAX_RECEIVERS) receivers.delete(receivers.keys().next().value as number);
    return receiver;
  }
}
