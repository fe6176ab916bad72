import { MAX_COUNT, PADDING_BIT, PacketType, WORD_BYTES } from '../header.js';
import type { RtcpPacket } from '../types.js';
import { FEEDBACK_HEADER_BYTES } from './message.js';
import { NACK_FORMAT, type NackFeedback, readNack } from './nack.js';
import { FIR_FORMAT, type FirFeedback, PLI_FORMAT, type PliFeedback, readFir } from './picture.js';
import { REMB_FORMAT, type RembFeedback, readRemb } from './remb.js';
import {
  readTransportCc,
  TRANSPORT_CC_FORMAT,
  type TransportCcFeedback,
  type TransportCcMessage,
  withEveryPacket,
} from './transport-cc.js';

export type DecodedFeedback = NackFeedback | PliFeedback | FirFeedback | RembFeedback | TransportCcFeedback;

/** Reads a NACK, PLI, FIR, REMB or transport-cc message. Undefined for any other packet, and for one that is malformed. */
export function decodeFeedback(packet: RtcpPacket): DecodedFeedback | undefined {
  const message = feedbackIn(packet);
  return message?.type === 'transport-cc' ? withEveryPacket(message) : message;
}

export type FeedbackMessage = Exclude<DecodedFeedback, TransportCcFeedback> | TransportCcMessage;

export function feedbackIn(packet: RtcpPacket): FeedbackMessage | undefined {
  if (packet?.type !== 'opaque' || typeof packet.data !== 'string') return undefined;
  return readFeedback(Buffer.from(packet.data, 'hex'));
}

/** `bytes` are one whole RTCP packet. */
export function readFeedback(bytes: Buffer): FeedbackMessage | undefined {
  const end = bytes.length - (bytes[0] & PADDING_BIT ? bytes[bytes.length - 1] : 0);
  if (end < FEEDBACK_HEADER_BYTES || WORD_BYTES * (bytes.readUInt16BE(2) + 1) !== bytes.length)
    return undefined;
  const ssrcs = { senderSsrc: bytes.readUInt32BE(4), mediaSsrc: bytes.readUInt32BE(8) };
  const fci = bytes.subarray(FEEDBACK_HEADER_BYTES, end);
  const format = bytes[0] & MAX_COUNT;
  if (bytes[1] === PacketType.Rtpfb) {
    if (format === NACK_FORMAT) return readNack(fci, ssrcs);
    if (format === TRANSPORT_CC_FORMAT) return readTransportCc(fci, ssrcs);
  } else if (bytes[1] === PacketType.Psfb) {
    if (format === PLI_FORMAT) return { type: 'pli', ...ssrcs };
    if (format === FIR_FORMAT) return readFir(fci, ssrcs);
    if (format === REMB_FORMAT) return readRemb(fci, ssrcs);
  }
  return undefined;
}
