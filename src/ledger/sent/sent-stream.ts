import { Ecn } from '../../marks.js';
import { ntpTime } from '../../wire/ntp.js';
import type { SenderReport } from '../../wire/rtcp/types.js';
import type { RtpHeader } from '../../wire/rtp.js';
import { difference32 } from '../../wire/serial.js';
import { ReceivedSequence } from '../received/received-sequence.js';
import { SentLog } from './sent-log.js';

/** A longer gap between two packets is a mute, a hold or a freeze of our own. */
const PAUSE_MS = 1000;
/** Unless the sending between two such gaps is as brief as this: then they are the pace of a slow stream. */
export const BLIP_MS = 250;
const ON_TIME_MS = 1;
const MAX_LATE_FRAMES = 5;

/** All that has left under one SSRC: the recent packets, the totals, and the time that its timestamps keep. */
export class SentStream extends SentLog {
  /** These count every copy. */
  packets = 0;
  /** As the path carries them, with SRTP's tag. */
  bytes = 0;
  payloadBytes = 0;
  headerBytes = 0;
  ect0 = 0;
  ect1 = 0;
  /** What its retransmission stream has sent, which loads the path on its behalf. */
  rtxBytes = 0;
  firstSentAt = 0;
  lastSentAt = -Infinity;
  /** When the last pause ended. */
  resumedAt = 0;
  /** A clock that runs only while the stream is being sent. */
  sendingMs = 0;
  /** Rises whenever any feedback shows new packets arriving. */
  progress = 0;
  /** Another stack numbers its packets, and may have done so long before we saw any. */
  isObserved = false;

  /** Only for packets that another stack numbers. */
  #observed: ReceivedSequence | undefined;
  /** The last two. A key press repeats its timestamp between packets of audio (RFC 4733 §2.5.1.2). */
  #timestamp = 0;
  #timestampBefore = 0;
  #frames = 0;
  /** A recent frame's timestamp, and when that frame was handed over. */
  #anchor = 0;
  #anchorAt = 0;
  #lateFrames = 0;
  #clockRate = 0;

  /** Takes a packet that another stack has numbered, by the rule that its receiver would use. */
  observe(header: RtpHeader): void {
    this.#observed ??= new ReceivedSequence();
    this.#observed.place(header.sequence, header);
    this.isObserved = true;
    this.record(header, this.#observed.extended, Ecn.NotEct);
  }

  /** Takes a packet as a capture has it, once that rule has placed it. What a capture lacks was sent all the same. */
  sight(header: RtpHeader, { extended }: ReceivedSequence): void {
    this.isObserved = true;
    this.#count(header);
    if (!Number.isNaN(extended)) this.assumeSentTo(extended);
  }

  record(header: RtpHeader, sequence: number, mark: Ecn): void {
    this.#count(header);
    if (mark === Ecn.Ect0) this.ect0++;
    else if (mark === Ecn.Ect1) this.ect1++;
    this.add(header, sequence, mark);
  }

  /** Before `record`, with the packet as it is in the clear. Only new media says what time it is. */
  recordMedia(header: RtpHeader, sequence: number, clockRate: number, waitedMs: number): void {
    this.payloadBytes += header.payloadBytes;
    this.headerBytes += header.packetBytes - header.payloadBytes;
    // Signed, as such numbers need no object of their own.
    const timestamp = header.timestamp | 0;
    if (sequence <= this.highest || (timestamp === this.#timestamp && this.#frames > 0)) return;
    const isRepeated = this.#frames++ > 1 && timestamp === this.#timestampBefore;
    this.#timestampBefore = this.#timestamp;
    this.#timestamp = timestamp;
    if (isRepeated) return;
    const at = header.at - waitedMs;
    const lateMs = at - this.#anchorAt - (1000 * difference32(header.timestamp, this.#anchor)) / clockRate;
    // A frame that was held up on its way here says nothing of the time, unless those after it agree.
    const isHeldUp = clockRate === this.#clockRate && lateMs > ON_TIME_MS && lateMs < PAUSE_MS;
    if (isHeldUp && this.#lateFrames++ < MAX_LATE_FRAMES) return;
    this.#lateFrames = 0;
    this.#anchor = timestamp;
    this.#anchorAt = at;
    this.#clockRate = clockRate;
  }

  senderReport(epochMs: number, now: number): SenderReport {
    const ticks = Math.round(((now - this.#anchorAt) * this.#clockRate) / 1000);
    return {
      type: 'sr',
      ssrc: this.ssrc,
      ...ntpTime(epochMs + now),
      rtpTimestamp: (this.#anchor + ticks) >>> 0,
      packetCount: this.packets >>> 0,
      octetCount: this.payloadBytes >>> 0,
      reports: [],
    };
  }

  #count(header: RtpHeader): void {
    const now = header.at;
    const gapMs = now - this.lastSentAt;
    if (this.packets++ === 0) {
      this.firstSentAt = this.resumedAt = now;
    } else if (gapMs > PAUSE_MS) {
      this.sendingMs += this.lastSentAt - this.resumedAt < BLIP_MS ? gapMs : PAUSE_MS;
      this.resumedAt = now;
    } else {
      this.sendingMs += gapMs;
    }
    this.lastSentAt = now;
    this.bytes += header.packetBytes;
  }
}
