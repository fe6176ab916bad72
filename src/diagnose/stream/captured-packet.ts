import { Ecn } from '../../marks.js';
import { RTP_HEADER_BYTES, RtpHeader } from '../../wire/rtp.js';
import type { Datagram } from '../layers/datagram.js';
import { Point } from '../layers/point.js';

/** A larger UDP payload does not fit an Ethernet frame. */
export const MAX_USUAL_BYTES = 1472;
const EXTENSION_HEADER_BYTES = 4;
const NOWHERE = new Point();

/** An RTP packet of a capture. One object is read into again and again, so whoever keeps a packet takes a copy. */
export class CapturedPacket extends RtpHeader {
  /** As the receiver is to get it: a tunnel's end moves CE from the outer header to ECT inside (RFC 6040 §4.2). */
  ecn: Ecn = Ecn.NotEct;
  dscp = 0;
  hopLimit = 0;
  point = NOWHERE;
  deviceType = 0;
  wasFragmented = false;
  /** The snap length has hidden whether offload joined more packets to it. */
  isCut = false;
  /** Empty outside a tunnel. */
  outerTunnel = '';
  outerEcn: Ecn = Ecn.NotEct;
  innerEcn: Ecn = Ecn.NotEct;
  outerHopLimit = 0;

  /**
   * False if the datagram cannot be RTP. Padding is not checked, since SRTP encrypts its count. `at` counts from the
   * capture's first frame.
   */
  read(datagram: Datagram, at: number): boolean {
    const { bytes, offset, length, capturedBytes, ecn } = datagram;
    if (capturedBytes < RTP_HEADER_BYTES || this.readFixed(bytes, offset, length)) return false;
    const csrcBytes = 4 * (bytes[offset] & 0x0f);
    const showsLengths =
      capturedBytes >= Math.min(length, RTP_HEADER_BYTES + csrcBytes + EXTENSION_HEADER_BYTES);
    if (showsLengths && this.findHeaderEnd(bytes, offset)) return false;
    this.at = at;
    this.ecn = datagram.hasOuterCe && ecn !== Ecn.NotEct ? Ecn.Ce : ecn;
    this.dscp = datagram.dscp;
    this.hopLimit = datagram.hopLimit;
    this.point = datagram.lastingPoint();
    this.deviceType = datagram.deviceType;
    this.wasFragmented = datagram.wasFragmented;
    this.isCut = capturedBytes < length && !datagram.wasFragmented;
    this.outerTunnel = datagram.outerTunnel;
    this.outerEcn = datagram.outerEcn;
    this.innerEcn = ecn;
    this.outerHopLimit = datagram.outerHopLimit;
    return true;
  }

  copy(): CapturedPacket {
    return Object.assign(new CapturedPacket(), this);
  }
}

/** What a stream remembers of its latest packet. */
export class LastPacket {
  at = 0;
  sequence = 0;
  timestamp = 0;
  marker = false;
  payloadType = 0;
  packetBytes = 0;
  dscp = 0;
  isCut = false;

  become(packet: CapturedPacket): this {
    this.at = packet.at;
    this.sequence = packet.sequence;
    this.timestamp = packet.timestamp | 0;
    this.marker = packet.marker;
    this.payloadType = packet.payloadType;
    this.packetBytes = packet.packetBytes;
    this.dscp = packet.dscp;
    this.isCut = packet.isCut;
    return this;
  }
}
