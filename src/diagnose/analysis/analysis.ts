import { classify } from '../../wire/demux.js';
import { RTP_HEADER_BYTES } from '../../wire/rtp.js';
import type { Frame } from '../capture/frame.js';
import { type CaptureSummary, type Input, readCaptures } from '../capture/merge.js';
import type { Chunks } from '../capture/reader.js';
import { formatSsrc } from '../format.js';
import type { Datagram } from '../layers/datagram.js';
import { isKnownLinkType, unknownLinkType } from '../layers/table.js';
import { Unwrapper } from '../layers/unwrapper.js';
import { formatCount } from '../report/words.js';
import { CapturedPacket } from '../stream/captured-packet.js';
import { MAX_STREAMS_PER_PATH } from '../stream/path.js';
import { segmentBytesOf } from '../stream/segments.js';
import { isNameService, MAX_CANDIDATES } from './candidates.js';
import { CaptureClock } from './capture-clock.js';
import type { Inspection, Warning } from './inspection.js';
import { RtcpRouter } from './rtcp-router.js';
import { type AnalysisOptions, MAX_STREAMS, StreamTable } from './stream-table.js';
import { streamWarnings } from './stream-warnings.js';

/** The header and the sender's SSRC, which SRTCP leaves in the clear. */
const RTCP_CLEAR_BYTES = 8;

/** Sorts a capture's frames into streams and their RTCP. */
class Analysis {
  readonly #options: AnalysisOptions;
  readonly #table: StreamTable;
  readonly #rtcp: RtcpRouter;
  readonly #unwrapper = new Unwrapper();
  readonly #packet = new CapturedPacket();
  readonly #clock = new CaptureClock();
  readonly #unknownLink = { type: 0, frames: 0 };
  #frames = 0;
  #datagrams = 0;
  #cutBeforeRtpHeader = 0;

  constructor(options: AnalysisOptions) {
    this.#options = options;
    this.#table = new StreamTable(options);
    this.#rtcp = new RtcpRouter(this.#table);
  }

  onFrame(frame: Frame): void {
    const at = this.#clock.timeOf(frame);
    const { datagram } = this.#unwrapper;
    const isPayload = this.#unwrapper.read(frame, at);
    this.#frames++;
    if (datagram.hasUdp) this.#datagrams++;
    if (isPayload && this.#onPayload(datagram, at)) return;
    if (datagram.hasIp) {
      this.#table.noteHosts(datagram.hosts);
    } else if (!isKnownLinkType(frame.linkType)) {
      this.#unknownLink.type = frame.linkType;
      this.#unknownLink.frames++;
    }
  }

  finish(summary: CaptureSummary): Inspection {
    const streams = this.#table.results();
    const { startTime, durationMs } = this.#clock;
    const inspection: Inspection = {
      streams,
      capture: {
        format: summary.format,
        frames: this.#frames,
        udpDatagrams: this.#datagrams,
        startTime,
        durationMs,
      },
      rtcp: this.#rtcp.counts,
      warnings: [...summary.faults, ...this.#warnings(streams), ...streamWarnings(streams, this.#clock)],
    };
    return streams.length > 0 ? inspection : { ...inspection, error: this.#error(summary) };
  }

  /** True if it was taken for RTP or RTCP. */
  #onPayload(datagram: Datagram, at: number): boolean {
    const { bytes, offset, length, capturedBytes } = datagram;
    if (capturedBytes < RTP_HEADER_BYTES && capturedBytes < length) this.#cutBeforeRtpHeader++;
    if (capturedBytes < RTCP_CLEAR_BYTES) return false;
    const kind = classify(bytes, offset, capturedBytes);
    if (kind === 'rtp') return this.#onRtp(datagram, at, false);
    if (kind === 'rtcp') this.#rtcp.route(datagram, at);
    else this.#table.sip.read(datagram);
    return kind === 'rtcp';
  }

  #onRtp(datagram: Datagram, at: number, isSegment: boolean): boolean {
    const packet = this.#packet;
    if (!packet.read(datagram, at)) return false;
    const stream = this.#table.find(datagram, packet);
    if (!stream && isNameService(datagram)) return false;
    const isSuspect = !isSegment && (stream?.mayBeBurst(datagram.length) ?? true);
    const segmentBytes = isSuspect ? segmentBytesOf(datagram) : 0;
    if (segmentBytes > 0) {
      if (stream) stream.hasBursts = true;
      this.#onBurst(datagram, segmentBytes, at);
    } else if (stream) {
      stream.record(packet);
    } else {
      this.#table.consider(datagram.flow, packet);
    }
    return true;
  }

  #onBurst(datagram: Datagram, segmentBytes: number, at: number): void {
    for (const segment of datagram.segments(segmentBytes)) {
      if (classify(segment.bytes, segment.offset, segment.length) === 'rtp') this.#onRtp(segment, at, true);
      else if (segment.length >= RTCP_CLEAR_BYTES) this.#rtcp.route(segment, at);
    }
  }

  *#warnings(streams: Inspection['streams']): Generator<Warning> {
    const { refusedPackets, candidates } = this.#table;
    const { passedOver, fragments } = this.#unwrapper;
    const { type, frames } = this.#unknownLink;
    if (frames > 0) {
      const message = `passed over ${formatCount(frames, 'frame')} of the unknown link type ${type}`;
      yield { code: 'unknown-link-type', message };
    }
    for (const [name, count] of passedOver)
      yield {
        code: 'passed-over',
        message: `passed over ${formatCount(count, 'frame')} of ${name}, which may hold RTP`,
      };
    const tailless = fragments.tailless(streams);
    if (tailless > 0) {
      const message = `the capture has only the first fragment of ${formatCount(tailless, 'datagram')}, as a filter by port leaves it, so loss cannot be told; filter by host`;
      yield { code: 'loss-unknown', message };
    }
    if (this.#rtcp.counts.cut > 0) {
      const message = `the snap length cut ${formatCount(this.#rtcp.counts.cut, 'RTCP datagram')}; capture whole frames to have them read`;
      yield { code: 'rtcp-cut', message };
    }
    if (refusedPackets > 0) {
      const message = `left out ${formatCount(refusedPackets, 'packet')} of streams past the limit of ${MAX_STREAMS}, or ${MAX_STREAMS_PER_PATH} on one path`;
      yield { code: 'too-many-streams', message };
    }
    if (candidates.dropped > 0) {
      const message = `gave up on ${formatCount(candidates.dropped, 'flow')} that had not shown to be RTP, as ${MAX_CANDIDATES} are watched at most`;
      yield { code: 'too-many-flows', message };
    }
  }

  #error(summary: CaptureSummary): Inspection['error'] {
    const { type, frames } = this.#unknownLink;
    if (frames === 0 || frames < this.#frames)
      return { code: 'ERR_NO_RTP', message: `no RTP found: ${this.#whyNoRtp(summary)}` };
    const { code, message } = unknownLinkType(type);
    return { code, message };
  }

  #whyNoRtp({ faults: [fault] }: CaptureSummary): string {
    const { ssrc } = this.#options;
    const { passedOver, fragments } = this.#unwrapper;
    if (this.#frames === 0) return fault?.message ?? 'the capture has no packets';
    if (2 * this.#cutBeforeRtpHeader > this.#datagrams)
      return 'the snap length cut the frames before the end of an RTP header';
    if (ssrc === undefined && passedOver.size > 0)
      return `it may be in ${[...passedOver.keys()].join(' or ')}, which is not read`;
    if (fragments.tailless([]) > 0) return 'the capture has only the first fragment of its datagrams';
    if (this.#datagrams === 0) return `no UDP header in ${formatCount(this.#frames, 'frame')}`;
    const stream = ssrc === undefined ? 'RTP stream' : `stream with the SSRC ${formatSsrc(ssrc)}`;
    return `no ${stream} in ${formatCount(this.#datagrams, 'UDP datagram')}`;
  }
}

export async function inspectCaptures(
  inputs: readonly Input[],
  options: AnalysisOptions = {},
): Promise<Inspection> {
  const analysis = new Analysis(options);
  return analysis.finish(await readCaptures(inputs, (frame) => analysis.onFrame(frame)));
}

export function inspectCapture(chunks: Chunks, options: AnalysisOptions = {}): Promise<Inspection> {
  return inspectCaptures([{ name: '-', open: () => chunks }], options);
}
