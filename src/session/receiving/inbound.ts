import { SsrcMap } from '../../ledger/ssrc-map.js';
import type { Ecn } from '../../marks.js';
import { RtpHeader } from '../../wire/rtp.js';
import { difference16 } from '../../wire/serial.js';
import { UDP_IP_BYTES } from '../../wire/udp.js';
import type { Outlet } from '../events.js';
import type { FeedbackKind } from '../feedback/kind.js';
import type { Members } from '../members.js';
import type { SessionSettings } from '../options.js';
import type { InboundStats } from '../statistics.js';
import { Source } from './source.js';

const MAX_SOURCES = 256;
const MAX_ON_PROBATION = 256;
/** Streams whose sender has left stay in the statistics, and can be taken up again, up to this many. */
const MAX_DEPARTED = 16;
/** A second packet this close to the first makes a source real. RFC 3550 A.1's "in sequence" fails under loss. */
const PROBATION_SPAN = 100;
const CONGESTION_EVENT_GAP_MS = 250;

type HeldPacket = [header: RtpHeader, ecn: Ecn | undefined];

/** The receiving half of a session: who sends to us. */
export class Inbound {
  readonly sources = new SsrcMap<Source>();
  /** With UDP and IP. */
  bytes = 0;

  readonly #settings: SessionSettings;
  readonly #reportsEcn: boolean;
  readonly #members: Members;
  readonly #feedback: FeedbackKind;
  readonly #outlet: Outlet;
  /** The first packet of each unknown SSRC, to be counted once a second one follows. */
  readonly #probation = new Map<number, HeldPacket>();
  readonly #departed = new Map<number, Source>();

  constructor(settings: SessionSettings, members: Members, feedback: FeedbackKind, outlet: Outlet) {
    this.#settings = settings;
    this.#reportsEcn = settings.ecn.receive;
    this.#members = members;
    this.#feedback = feedback;
    this.#outlet = outlet;
  }

  /** False if the packet's source is one too many. */
  receive(header: RtpHeader, ecn: Ecn | undefined): boolean {
    let source = this.sources.forPacket(header);
    if (!source) {
      if (this.sources.size >= MAX_SOURCES) return false;
      const first = this.#probation.get(header.ssrc)?.[0];
      const isSecond = first && Math.abs(difference16(header.sequence, first.sequence)) <= PROBATION_SPAN;
      if (!isSecond && this.#members.get(header.ssrc)?.cname === undefined) {
        this.#putOnProbation([Object.assign(new RtpHeader(), header), ecn]);
        return true;
      }
      source = this.#admit(header.ssrc, header.at);
      if (!source) return false;
    }
    this.#count(source, header, ecn);
    return true;
  }

  /** A CNAME vouches for an SSRC as well as a second packet does (RFC 3550 §6.2.1). */
  vouchFor(ssrc: number, now: number): void {
    if (this.#probation.has(ssrc) && this.sources.size < MAX_SOURCES) this.#admit(ssrc, now);
  }

  remove(ssrc: number): void {
    const source = this.sources.get(ssrc);
    if (!source) return;
    this.sources.delete(ssrc);
    this.#feedback.remove?.(source);
    if (this.#departed.set(ssrc, source).size > MAX_DEPARTED)
      this.#departed.delete(this.#departed.keys().next().value as number);
  }

  stats(): InboundStats[] {
    return [...this.#departed.values(), ...this.sources.values()].map((source) => source.stats());
  }

  #putOnProbation(packet: HeldPacket): void {
    if (this.#probation.size >= MAX_ON_PROBATION)
      this.#probation.delete(this.#probation.keys().next().value as number);
    this.#probation.set(packet[0].ssrc, packet);
  }

  #admit(ssrc: number, now: number): Source | undefined {
    if (!this.#members.hear(ssrc, now)) return undefined;
    const source = this.#departed.get(ssrc) ?? new Source(ssrc, this.#settings, now);
    this.#departed.delete(ssrc);
    this.sources.set(ssrc, source);
    const first = this.#probation.get(ssrc);
    this.#probation.delete(ssrc);
    if (first) this.#count(source, ...first);
    return source;
  }

  #count(source: Source, header: RtpHeader, ecn: Ecn | undefined): void {
    const { counter } = source;
    const feedback = this.#feedback;
    const arrival = source.record(header, ecn);
    source.isNews = true;
    if (arrival !== 'duplicate') source.nonce?.record(counter.sequences, ecn);
    this.bytes += header.packetBytes + UDP_IP_BYTES;
    // RFC 8888 §3.1: the field is zero where ECN is not in use.
    feedback.record?.(source, header, this.#reportsEcn ? ecn : undefined, arrival);
    this.#outlet.wakeBy(feedback.nextDeadline);
    if (source.hasUntoldCongestion) this.#tellCongestion(source, header.at);
  }

  #tellCongestion(source: Source, now: number): void {
    if (now - source.toldAt < CONGESTION_EVENT_GAP_MS) return;
    const { ssrc, counter, toldCe, toldLost } = source;
    source.toldAt = now;
    source.toldCe = counter.ce;
    // A loss that a late packet took back has been told, and stands for the next real one.
    source.toldLost = Math.max(counter.lost, toldLost);
    this.#outlet.emit('congestion', { ssrc, ce: counter.ce - toldCe, lost: source.toldLost - toldLost });
  }
}
