import type { Ecn } from '../marks.js';
import type { Packet } from '../wire/packet.js';
import { csrcCountOf, RTP_HEADER_BYTES, uint32At } from '../wire/rtp.js';
import { type HeaderExtension, readExtensions } from '../wire/rtp-extensions.js';

/** A received RTP packet. Its bytes are the listener's to keep. */
export interface RtpPacket {
  ssrc: number;
  sequence: number;
  timestamp: number;
  payloadType: number;
  marker: boolean;
  /** Undefined where the mark could not be read. */
  ecn: Ecn | undefined;
  receivedAt: number;
  /** The whole packet, decrypted. */
  readonly data: Buffer;
  readonly payload: Buffer;
  readonly csrcs: number[];
  /** RFC 8285's elements, in either form, as views of `data`. */
  readonly extensions: HeaderExtension<Buffer>[];
}

/** The listener's copy of a packet. The socket's memory is overwritten by the next batch. */
export class ReceivedPacket implements RtpPacket {
  ssrc: number;
  sequence: number;
  timestamp: number;
  payloadType: number;
  marker: boolean;
  ecn: Ecn | undefined;
  receivedAt: number;
  readonly data: Buffer;
  readonly #payloadOffset: number;
  readonly #payloadBytes: number;

  constructor(packet: Packet, ecn: Ecn | undefined) {
    this.ssrc = packet.ssrc;
    this.sequence = packet.sequence;
    this.timestamp = packet.timestamp;
    this.payloadType = packet.payloadType;
    this.marker = packet.marker;
    this.ecn = ecn;
    this.receivedAt = packet.at;
    this.data = packet.copyBytes();
    this.#payloadOffset = packet.payloadOffset;
    this.#payloadBytes = packet.payloadBytes;
  }

  get csrcs(): number[] {
    return Array.from({ length: csrcCountOf(this.data) }, (_, i) =>
      uint32At(this.data, RTP_HEADER_BYTES + 4 * i),
    );
  }

  get extensions(): HeaderExtension<Buffer>[] {
    return readExtensions(
      this.data.subarray(RTP_HEADER_BYTES + 4 * csrcCountOf(this.data), this.#payloadOffset),
    );
  }

  get payload(): Buffer {
    return this.data.subarray(this.#payloadOffset, this.#payloadOffset + this.#payloadBytes);
  }
}
