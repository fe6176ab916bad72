import type { CcfbMessage } from './ccfb.js';
import { type FeedbackMessage, readFeedback } from './feedback/decode.js';
import { RtcpParser } from './parser.js';
import { CNAME_ITEM } from './sdes.js';
import type { CongestionFeedback, OpaquePacket, RtcpPacket } from './types.js';
import type { RtcpError } from './view.js';

/** As much of a packet as tells whom it is from and about. What `parseRtcp` gives has all of that. */
export type HeardPacket =
  | Exclude<RtcpPacket, CongestionFeedback | OpaquePacket>
  | { type: 'ccfb'; ssrc: number; reportTimestamp: number; streams: readonly { ssrc: number }[] }
  | Pick<OpaquePacket, 'type' | 'ssrc' | 'mediaSsrc'>;

/** One RTCP datagram, sorted for a session. It takes time and room in proportion to the datagram's size. */
export interface IncomingRtcp {
  /** All but SDES and BYE, in their order. */
  readonly packets: HeardPacket[];
  /** The feedback among them, read in full. */
  readonly messages: (CcfbMessage | FeedbackMessage)[];
  readonly faults: RtcpError[];

  readonly cnames: [ssrc: number, cname: string][];
  /** Who says BYE. */
  readonly leavers: number[];
  /** If they were wanted, all packets as `parseRtcp` gives them. */
  readonly objects: RtcpPacket[];
  /** Some of the messages ask for something, and do not only tell of arrivals. */
  hasRequests: boolean;
  /** Whose report leads the datagram. */
  sender: number | undefined;
  /** It has no well-formed packet. */
  isEmpty: boolean;
}

let parser: RtcpParser | undefined;
const batch = {
  bytes: new Uint8Array(0) as Uint8Array,
  offsets: new Uint32Array(1),
  lengths: new Uint32Array(1),
  count: 1,
};

export function readIncomingRtcp(
  bytes: Uint8Array,
  offset: number,
  length: number,
  wantsObjects: boolean,
): IncomingRtcp {
  parser ??= new RtcpParser();
  batch.bytes = bytes;
  batch.offsets[0] = offset;
  batch.lengths[0] = length;
  const entries = parser.parse(batch);
  const rtcp: IncomingRtcp = {
    packets: [],
    messages: [],
    faults: [],
    cnames: [],
    leavers: [],
    objects: [],
    hasRequests: false,
    sender: undefined,
    isEmpty: true,
  };
  for (let i = 0; i < entries; i++) {
    const view = parser.at(i);
    if (view.type === 'error') {
      rtcp.faults.push({ code: view.code, offset: view.offset });
      continue;
    }
    if (rtcp.isEmpty && (view.type === 'sr' || view.type === 'rr')) rtcp.sender = view.ssrc;
    rtcp.isEmpty = false;
    if (wantsObjects) rtcp.objects.push(view.toJSON());
    if (view.type === 'sdes') {
      for (let j = 0; j < view.chunkCount; j++) {
        const chunk = view.chunk(j);
        const cname = chunk.text(CNAME_ITEM);
        if (cname !== undefined) rtcp.cnames.push([chunk.ssrc, cname]);
      }
    } else if (view.type === 'ccfb') {
      const message = view.toMessage();
      rtcp.packets.push(message);
      rtcp.messages.push(message);
    } else if (view.type === 'opaque') {
      const message = readFeedback(view.bytes());
      rtcp.packets.push({ type: 'opaque', ssrc: view.ssrc, mediaSsrc: view.mediaSsrc });
      if (message) rtcp.messages.push(message);
      rtcp.hasRequests ||= message !== undefined && message.type !== 'transport-cc';
    } else if (view.type === 'bye') {
      rtcp.leavers.push(...view.toJSON().ssrcs);
    } else {
      rtcp.packets.push(view.toJSON());
    }
  }
  return rtcp;
}
