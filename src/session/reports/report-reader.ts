import type { Reading } from '../../ledger/ledger.js';
import type { CcfbReading, HeardPacket } from '../../ledger/reports/heard-rtcp.js';
import { Ecn } from '../../marks.js';
import type { Feedback } from '../../packet-results.js';
import { findNonceBlock } from '../../wire/nonce-block.js';
import { type DecodedFeedback, decodeFeedback } from '../../wire/rtcp/feedback/decode.js';
import type { FeedbackKind } from '../feedback/kind.js';
import type { SessionSettings } from '../options.js';
import type { Outbound } from '../sending/outbound.js';
import type { PeerRequests } from '../sending/peer-requests.js';

/** A report on many streams is one piece of feedback, not a burst of them. */
function joined(feedbacks: readonly Feedback[]): Feedback {
  if (feedbacks.length === 1) return feedbacks[0];
  return {
    results: feedbacks.flatMap(({ results }) => results).sort((a, b) => a.index - b.index),
    rttMs: feedbacks.findLast(({ rttMs }) => rttMs !== undefined)?.rttMs,
    bytesAcked: feedbacks.reduce((sum, { bytesAcked }) => sum + bytesAcked, 0),
    bytesInFlight: feedbacks[feedbacks.length - 1].bytesInFlight,
  };
}

/** Hands the ledger's news of our streams to the engines of the sending half. */
export class ReportReader {
  readonly #settings: SessionSettings;
  readonly #feedback: FeedbackKind;
  readonly #outbound: Outbound;
  readonly #requests: PeerRequests;

  constructor(settings: SessionSettings, feedback: FeedbackKind, outbound: Outbound, requests: PeerRequests) {
    this.#requests = requests;
    this.#settings = settings;
    this.#feedback = feedback;
    this.#outbound = outbound;
  }

  read(packets: readonly HeardPacket[], now: number): void {
    const outbound = this.#outbound;
    const { ledger, ecn, breakers, results, streams } = outbound;
    if (ledger.packets === 0) return;
    const hasControlled = this.#feedback.read?.(packets, ledger, now);
    for (const packet of packets) {
      if (packet.type === 'ccfb') this.#onCcfb(packet, now);
      else if (packet.type === 'opaque') this.#onMessage(decodeFeedback(packet), now);
    }

    const reading = ledger.read(packets, now);
    const feedbacks: Feedback[] = [];
    for (const news of reading.news) {
      const record = streams.open.get(news.stream.ssrc)?.record;
      if (record && news.interval) record.reporter = news.reporter;
      outbound.rttMs = news.rttMs ?? outbound.rttMs;
      const feedback = results?.fromNews(news, now);
      if (feedback) feedbacks.push(feedback);
    }
    if (!hasControlled && feedbacks.length > 0) this.#control(joined(feedbacks), now);
    ecn?.onReading(reading, outbound.rttMs, now);
    if (this.#settings.ecn.nonce) this.#checkNonces(packets, reading, now);
    if (this.#isCeForged()) for (const { interval } of reading.news) if (interval) interval.marked = 0;
    breakers?.onReading(reading, now);
  }

  /** We no longer mark, so no queue can have set the CE that still arrives. Congestion shows as loss. */
  #isCeForged(): boolean {
    const status = this.#outbound.ecn?.marker.status;
    return status?.reason === 'all-ce' && status.state !== 'probing';
  }

  #onMessage(message: DecodedFeedback | undefined, now: number): void {
    if (!message) return;
    const outbound = this.#outbound;
    this.#requests.read(message, now);
    const feedback = this.#feedback.resultsOf?.(message, outbound.results, now);
    if (!feedback) return;
    outbound.rttMs = feedback.rttMs ?? outbound.rttMs;
    this.#control(feedback, now);
  }

  #onCcfb(packet: CcfbReading, now: number): void {
    const outbound = this.#outbound;
    const feedback = this.#settings.multicast ? undefined : outbound.results?.fromCcfb(packet, now);
    if (!feedback) return;
    for (const { ssrc, ecn } of feedback.results) {
      const record = outbound.streams.open.get(ssrc)?.record;
      if (record) record.ceInCcfb = (record.ceInCcfb ?? 0) + Number(ecn === Ecn.Ce);
    }
    outbound.rttMs = feedback.rttMs ?? outbound.rttMs;
    outbound.ecn?.onResults(packet.ssrc, feedback.results, now);
    this.#control(feedback, now);
  }

  #control(feedback: Feedback, now: number): void {
    if (this.#isCeForged()) for (const result of feedback.results) result.ecn = undefined;
    this.#outbound.control(feedback, now);
  }

  /** The nonce's block goes with the ECN summary, and not with ECN feedback. */
  #checkNonces(packets: readonly HeardPacket[], { news }: Reading, now: number): void {
    if (!packets.some(({ type }) => type === 'xr')) return;
    for (const each of news) {
      if (!each.hasCounters || !each.interval) continue;
      const ids = { reporter: each.reporter.ssrc, ssrc: each.stream.ssrc };
      this.#outbound.ecn?.onNonce(each, findNonceBlock(packets, this.#settings.ecn.nonceBlockType, ids), now);
    }
  }
}
