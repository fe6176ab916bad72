import { streamReports } from '../../path/stream-reports.js';
import { parseRtcp } from '../../wire/rtcp/index.js';
import { uint32At } from '../../wire/rtp.js';
import type { Datagram } from '../layers/datagram.js';
import { reverseFlow } from '../layers/flow.js';
import { RtcpCopies } from '../points/rtcp-copies.js';
import type { CapturedStream } from '../stream/captured-stream.js';
import type { RtcpFraming } from '../stream/path.js';
import { rtcpFraming } from './rtcp-framing.js';
import type { StreamTable } from './stream-table.js';

/** Takes RTCP to the streams and paths that it speaks of. */
export class RtcpRouter {
  /** Datagrams between the ends of the streams. */
  readonly counts: Record<RtcpFraming, number> = { readable: 0, encrypted: 0, cut: 0, malformed: 0 };
  readonly #table: StreamTable;
  readonly #copies = new RtcpCopies();

  constructor(table: StreamTable) {
    this.#table = table;
  }

  /** One datagram can speak as the sender on one path, and as the receiver on others. */
  route(datagram: Datagram, at: number): void {
    const table = this.#table;
    const { flow } = datagram;
    table.noteHosts(flow.hosts);
    if (this.#copies.isCopy(datagram, flow)) return;
    const back = reverseFlow(flow);
    const sender = uint32At(datagram.bytes, datagram.offset + 4);
    const [along, against] = [table.between(flow), table.between(back)];
    const sending = along?.streamBeside(flow, sender)?.path ?? along?.pathBeside(flow);
    const beside = against?.pathBeside(back);
    const receiving = new Set(beside ? [beside] : []);
    const subjects = (ssrc: number): CapturedStream[] => {
      const stream = against?.streamBeside(back, ssrc);
      if (stream) receiving.add(stream.path);
      return stream?.streams ?? [];
    };

    let { framing, clearBytes } = rtcpFraming(datagram);
    const payload = datagram.bytes.subarray(datagram.offset, datagram.offset + clearBytes);
    const packets = framing === 'readable' ? parseRtcp(payload).packets : [];
    if (framing === 'readable' && packets.length === 0) framing = 'malformed';
    for (const packet of packets) {
      if (packet.type !== 'ccfb') continue;
      for (const part of packet.streams) for (const stream of subjects(part.ssrc)) stream.onCcfb(part, at);
    }
    for (const report of streamReports(packets))
      for (const stream of subjects(report.ssrc)) stream.onReport(report, at);
    if (!sending && receiving.size === 0) return;

    this.counts[framing]++;
    sending?.rtcpSeen.add(framing);
    if (packets.some(({ type }) => type === 'sr')) sending?.sentRtcp(packets, at);
    for (const path of receiving) {
      path.rtcpSeen.add(framing);
      if (framing === 'readable') path.receivedRtcp(packets, at);
      else path.receivedUnreadable(at);
    }
  }
}
