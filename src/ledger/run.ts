import type { Ecn } from '../marks.js';
import { RtpHeader } from '../wire/rtp.js';
import { UDP_IP_BYTES } from '../wire/udp.js';

const MAX_PACKETS = 32;
/** It keeps the allowance a small integer. */
const MAX_BYTES = 1 << 29;

const AT = 0;
const TIMESTAMP = 1;
/** The packet's size, and in the upper sixteen bits the payload's. */
const SIZES = 2;
const PRINT = 3;
const WIDTH = 4;
const MAX_PACKET_BYTES = 0xffff;

const noted = new RtpHeader();

/**
 * Packets of one stream that each follow from the one before, and call for no decision. They are noted side by side,
 * and go into the accounts together, before anything reads those. On a busy server a call's accounts have left the
 * processor's caches by its next packet, and so are fetched once for a run.
 */
export abstract class Run {
  /** Signed, as such a number needs no object of its own. */
  protected ssrc = 0;
  protected mark: Ecn | undefined;
  /** The number that the next packet must have. */
  protected sequence = 0;

  #payloadType = -1;
  #length = 0;
  #bytesLeft = 0;
  readonly #notes: number[] = [];

  /** Brings the accounts up to date. No packet joins the run until it is resumed. */
  pause(): void {
    const notes = this.#notes;
    const length = this.#length;
    this.#length = this.#bytesLeft = 0;
    if (length === 0) return;
    noted.ssrc = this.ssrc >>> 0;
    noted.payloadType = this.#payloadType;
    for (let i = 0; i < length; i++) {
      const at = i * WIDTH;
      noted.sequence = (this.sequence - length + i) & 0xffff;
      noted.at = notes[at + AT];
      noted.timestamp = notes[at + TIMESTAMP];
      noted.packetBytes = notes[at + SIZES] & MAX_PACKET_BYTES;
      noted.payloadBytes = notes[at + SIZES] >>> 16;
      this.enter(noted, notes[at + PRINT]);
    }
  }

  /** Puts one packet into the accounts, as if it had just come or gone. */
  protected abstract enter(header: RtpHeader, print: number): void;

  /** The packets to come are expected to be like this one. */
  protected model({ ssrc, payloadType }: RtpHeader): void {
    this.ssrc = ssrc | 0;
    this.#payloadType = payloadType;
  }

  /** Takes packets from this number on, while they stay under `bytes` with their UDP and IP headers. */
  protected expect(sequence: number, bytes: number): void {
    this.sequence = sequence & 0xffff;
    this.#bytesLeft = Math.min(Math.max(bytes, 0), MAX_BYTES) | 0;
  }

  /** False if it is not the packet that was expected. */
  protected note(header: RtpHeader, print: number): boolean {
    const bytesLeft = this.#bytesLeft - header.packetBytes - UDP_IP_BYTES;
    const hasRoom = bytesLeft > 0 && this.#length < MAX_PACKETS && header.packetBytes <= MAX_PACKET_BYTES;
    const isNext = (header.ssrc | 0) === this.ssrc && header.sequence === this.sequence;
    if (!hasRoom || !isNext || header.payloadType !== this.#payloadType) return false;
    const notes = this.#notes;
    const at = this.#length++ * WIDTH;
    notes[at + AT] = header.at;
    notes[at + TIMESTAMP] = header.timestamp;
    notes[at + SIZES] = header.packetBytes | (header.payloadBytes << 16);
    notes[at + PRINT] = print;
    this.#bytesLeft = bytesLeft;
    this.sequence = (this.sequence + 1) & 0xffff;
    return true;
  }
}
