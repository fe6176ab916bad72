import { Breakers } from '../../breaker/breakers.js';
import { settingsFrom } from '../../breaker/settings.js';
import type { BreakerVerdict, UsabilityLimits } from '../../breaker/types.js';
import { SsrcMap } from '../../collections/ssrc-map.js';
import { Path as SendersPath } from '../../path/path.js';
import { RoundTripMeter } from '../../path/round-trip.js';
import { ObservedStream } from '../../standalone/observed-stream.js';
import type { RxNumbering } from '../../stream/rx-numbering.js';
import type { RtcpPacket } from '../../wire/rtcp/types.js';
import { type Flow, reverseFlow, sourceAddress } from '../layers/flow.js';
import type { CapturedPacket } from './captured-packet.js';

/** As many as a sender's path keeps. */
export const MAX_STREAMS_PER_PATH = 1024;

/** 'cut': by the snap length. */
export type RtcpFraming = 'readable' | 'encrypted' | 'cut' | 'malformed';

export interface Endpoint {
  address: string;
  port: number;
}

/** One direction of a 5-tuple that carries RTP, with the circuit breakers that its sender could have run. */
export class Path {
  readonly flow: Flow;
  readonly source: Endpoint;
  readonly destination: Endpoint;
  /** The kinds of RTCP seen between the two ends. The opposite path shares it. */
  readonly rtcpSeen: Set<RtcpFraming>;
  readonly roundTrips = new RoundTripMeter();
  /** By SSRC, the first time that each breaker would have stopped the stream. */
  readonly trips = new Map<number, BreakerVerdict[]>();
  /** Whether the capture has anything from the receiver. Without that, its silence proves nothing. */
  isHeardBack = false;

  readonly #sent = new SendersPath({ marginMs: 0, keepMs: 0 });
  readonly #streams = new SsrcMap<ObservedStream>();
  readonly #breakers: Breakers;
  /** No later than their next deadline. */
  #pollAt = Infinity;
  /** A capture's times can step back, and the breaker's must not. */
  #now = 0;
  #lastUnreadableAt = -Infinity;

  constructor(flow: Flow, opposite: Path | undefined, usability: UsabilityLimits | undefined) {
    this.flow = flow;
    this.source = { address: sourceAddress(flow), port: flow.sourcePort };
    this.destination = { address: sourceAddress(reverseFlow(flow)), port: flow.destinationPort };
    this.rtcpSeen = opposite?.rtcpSeen ?? new Set();
    this.#breakers = new Breakers(settingsFrom({ observeOnly: true, usability }), this.#sent, this.#streams);
  }

  /** `numbering` has just placed the packet. */
  sentRtp(captured: CapturedPacket, numbering: RxNumbering): void {
    this.#advance(captured.at);
    const packet = captured.at < this.#now ? Object.assign(captured.copy(), { at: this.#now }) : captured;
    let stream = this.#streams.forPacket(packet);
    if (!stream) {
      stream = new ObservedStream(this.#sent, packet.ssrc);
      this.#streams.set(packet.ssrc, stream);
    }
    const departure = stream.observe(packet, numbering);
    this.#breakers.rtcpTimeout.sending(departure);
    this.#sent.depart(departure);
    stream.history.assumeSent(departure);
    if (this.#pollAt === Infinity) this.#pollAt = this.#breakers.rtcpTimeout.deadline;
  }

  sentRtcp(packets: readonly RtcpPacket[], at: number): void {
    this.#advance(at);
    this.roundTrips.sent(packets, at);
    this.#sent.roundTrips.sent(packets, this.#now);
  }

  receivedRtcp(packets: readonly RtcpPacket[], at: number): void {
    this.isHeardBack = true;
    this.#advance(at);
    this.#note(this.#breakers.judge(this.#sent.read(packets, [], this.#now), this.#now)?.verdicts ?? []);
    this.#sent.forgetLeavers(packets);
    this.#pollAt = this.#breakers.rtcpTimeout.deadline;
  }

  /** The sender could read what we cannot, so the silence around it proves nothing. */
  receivedUnreadable(at: number): void {
    this.isHeardBack = true;
    this.#advance(at);
    this.#lastUnreadableAt = this.#now;
  }

  #advance(at: number): void {
    if (at >= this.#pollAt) this.#poll(at);
    if (at > this.#now) this.#now = at;
  }

  #poll(at: number): void {
    const deadline = this.#breakers.rtcpTimeout.deadline;
    if (deadline <= at) this.#note(this.#breakers.poll(Math.max(deadline, this.#now)).verdicts);
    this.#pollAt = this.#breakers.rtcpTimeout.deadline;
  }

  #note(verdicts: readonly BreakerVerdict[]): void {
    for (const verdict of verdicts) {
      if (verdict.breaker === 'rtcp-timeout' && this.#lastUnreadableAt > verdict.at - verdict.silentMs)
        continue;
      for (const ssrc of verdict.ssrcs) {
        const trips = this.trips.get(ssrc);
        if (trips?.every(({ breaker }) => breaker !== verdict.breaker)) trips.push(verdict);
      }
    }
  }
}
