import { Deliveries } from '../../ledger/deliveries.js';
import type { CcfbReading } from '../../ledger/reports/heard-rtcp.js';
import type { News } from '../../ledger/reports/reporter-account.js';
import type { TransportLog } from '../../ledger/sent/transport-log.js';
import type { Feedback } from '../../packet-results.js';
import type { TransportCcFeedback } from '../../wire/rtcp/feedback/transport-cc.js';

/** With no per-packet feedback for this long, results come from what ordinary reports can tell. */
const PER_PACKET_LIVE_MS = 2000;
/** Reports in a row without it, after which the peer is taken not to send any. */
const REPORTS_TO_GIVE_UP = 2;

/** Results for the packets that we sent, from the best feedback that the peer gives. */
export class PacketFeedback extends Deliveries {
  #lastPerPacketAt = -Infinity;
  #reportsWithoutPerPacket = 0;

  /** True until the peer has shown otherwise. */
  get isPerPacket(): boolean {
    return this.#reportsWithoutPerPacket < REPORTS_TO_GIVE_UP;
  }

  override overdueAt(now: number): number {
    return this.#reportsWithoutPerPacket === 0 ? super.overdueAt(now) : Infinity;
  }

  override fromCcfb(packet: CcfbReading, now: number): Feedback | undefined {
    return this.#heard(super.fromCcfb(packet, now), now);
  }

  override fromTransportCc(
    message: TransportCcFeedback,
    numbers: TransportLog,
    now: number,
  ): Feedback | undefined {
    return this.#heard(super.fromTransportCc(message, numbers, now), now);
  }

  override fromNews(news: News, now: number): Feedback | undefined {
    if (now - this.#lastPerPacketAt < PER_PACKET_LIVE_MS) return undefined;
    const feedback = super.fromNews(news, now);
    // A peer that never sent any gets no grace.
    if (feedback)
      this.#reportsWithoutPerPacket += this.#lastPerPacketAt === -Infinity ? REPORTS_TO_GIVE_UP : 1;
    return feedback;
  }

  #heard(feedback: Feedback | undefined, now: number): Feedback | undefined {
    if (!feedback) return undefined;
    this.#lastPerPacketAt = now;
    this.#reportsWithoutPerPacket = 0;
    return feedback;
  }
}
