import { FEEDBACK_SHARE } from '../feedback/feedback.js';
import type { TxStream } from '../stream/tx-stream.js';
import type { TxStreams } from '../stream/tx-streams.js';
import { UDP_IP_BYTES } from '../wire/udp.js';
import type { Context } from './context.js';
import type { Receiver } from './receiver.js';
import { type Census, MIN_INTERVAL_MS } from './report-timer.js';

const RTCP_SHARE = 0.05;
const SENDERS_SHARE = 0.25;
const MIN_SESSION_BITS_PER_SECOND = 64_000;
const RATE_WINDOW_MS = 500;
/** In units of Td (RFC 3550 §6.3.5). */
export const SENDER_TIMEOUT = 2;
/** A unicast path has two ends, whatever SSRCs appear on it. Made-up ones must not silence our reports. */
const MAX_UNICAST_CENSUS = 8;

/** Counts who sends and who listens, and the bandwidth that their reports may have (RFC 3550 §6.2, §6.3). */
export class CensusTaker {
  /** An SSRC counts as a sender for this long after its last packet. */
  senderTimeoutMs = SENDER_TIMEOUT * MIN_INTERVAL_MS;
  readonly #context: Context;
  readonly #own: TxStreams;
  readonly #receiver: Receiver;
  #mediaBytes = 0;
  #mediaReadAt: number;
  #mediaBitsPerSecond = 0;

  constructor(context: Context, own: TxStreams, receiver: Receiver, now: number) {
    this.#context = context;
    this.#own = own;
    this.#receiver = receiver;
    this.#mediaReadAt = now;
  }

  /** The stream under an SSRC of ours, if it counts as a sender just now. */
  senderOf(ssrc: number, now: number): TxStream | undefined {
    const stream = this.#own.inUse.get(ssrc);
    return stream && now - stream.history.lastSentAt < this.senderTimeoutMs ? stream : undefined;
  }

  weSent(now: number): boolean {
    for (const { history } of this.#own.inUse.values())
      if (now - history.lastSentAt < this.senderTimeoutMs) return true;
    return false;
  }

  take(now: number): Census {
    const { settings, agreement, members, feedback } = this.#context;
    const agreed = agreement.rtcpBitsPerSecond;
    const weSent = this.weSent(now);
    let heard = 0;
    for (const { lastRtpAt } of this.#receiver.streams.active.values())
      if (now - lastRtpAt < this.senderTimeoutMs) heard++;
    const measured = RTCP_SHARE * Math.max(MIN_SESSION_BITS_PER_SECOND, this.#measureMedia(now));
    const share = feedback.writer && !feedback.writer.takesTurns && heard > 0 ? 1 - FEEDBACK_SHARE : 1;
    const most = settings.multicast ? Infinity : MAX_UNICAST_CENSUS;
    return {
      members: Math.min(members.size + 1, most),
      senders: Math.min(heard + Number(weSent), most),
      weSent,
      senderBitsPerSecond: agreed ? share * agreed.senders : SENDERS_SHARE * measured,
      receiverBitsPerSecond: agreed ? share * agreed.receivers : (1 - SENDERS_SHARE) * measured,
    };
  }

  #measureMedia(now: number): number {
    if (now - this.#mediaReadAt >= RATE_WINDOW_MS) {
      const { path } = this.#context;
      const bytes = this.#receiver.bytes + path.bytes + UDP_IP_BYTES * path.packets;
      this.#mediaBitsPerSecond = (8000 * (bytes - this.#mediaBytes)) / (now - this.#mediaReadAt);
      this.#mediaBytes = bytes;
      this.#mediaReadAt = now;
    }
    return this.#mediaBitsPerSecond;
  }
}
