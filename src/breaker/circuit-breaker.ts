import { checkInteger, checkNumber, codedError } from '../errors.js';
import { RoundTripMeter } from '../wire/round-trip.js';
import { parseRtcp } from '../wire/rtcp/index.js';
import type { ReportBlock, RtcpPacket } from '../wire/rtcp/types.js';
import { type StreamReport, streamReports } from '../wire/rtcp-summary.js';
import { RtpHeader } from '../wire/rtp.js';
import { difference32 } from '../wire/serial.js';
import { ReceiverWatch } from './receiver-watch.js';
import { RtcpTimeout } from './rtcp-timeout.js';
import { SendMeter } from './send-meter.js';
import { type RtcpIntervals, type Settings, settingsFrom } from './settings.js';
import type { BreakerLevels, BreakerOptions, BreakerStreamOptions, BreakerVerdict, Trip } from './types.js';

const MAX_STREAMS = 1024;
const MAX_RECEIVERS = 256;
/** At the limit, a receiver silent for this long makes room for a new one. */
const RECEIVER_TIMEOUT_MS = 25_000;
/** A report with this many blocks may have left ours out for lack of room (RFC 3550 §6.4). */
const CROWDED_REPORT_BLOCKS = 16;
const REDUCTION = 10;

interface Endpoint {
  address: string;
  port: number;
}

export interface CircuitBreakerOptions extends BreakerOptions, RtcpIntervals {
  /** Where the peer's RTCP comes from. With it, `receivedRtcp` ignores every other source. */
  peer?: Endpoint;
}

interface Stream {
  readonly ssrc: number;
  readonly group: string | undefined;
  readonly meter: SendMeter;
  readonly receivers: Map<number, ReceiverWatch>;
  state: 'sending' | 'reduced' | 'stopped';
  /** The stamp of the newest feedback message, to tell a replay. */
  feedbackStamp: number | undefined;
}

const header = new RtpHeader();

/** The RTP circuit breakers (RFC 8083) for the streams sent on one 5-tuple. It does no I/O and reads no clock. */
export class CircuitBreaker {
  readonly #settings: Settings;
  readonly #peer: Endpoint | undefined;
  /** Keyed by `ssrc | 0`, which stays a small integer. */
  readonly #streams = new Map<number, Stream>();
  readonly #roundTrips = new RoundTripMeter();
  readonly #rtcpTimeout: RtcpTimeout;

  constructor(options: CircuitBreakerOptions = {}) {
    this.#settings = settingsFrom(options);
    this.#peer = options.peer;
    this.#rtcpTimeout = new RtcpTimeout(this.#settings);
  }

  /** Only needed to give a stream options, or to start a stopped one afresh: `sentRtp` adds the others. */
  addStream(ssrc: number, options: BreakerStreamOptions = {}): void {
    this.#add(checkInteger('ssrc', ssrc, 0, 0xffffffff), options);
  }

  removeStream(ssrc: number): void {
    this.#streams.delete(ssrc | 0);
  }

  /** Call it for every RTP or SRTP packet sent. */
  sentRtp(packet: Uint8Array, now: number): void {
    this.recordRtp(header.readOwn(packet), checkNumber('now', now, 0));
  }

  /** Call it for every RTCP datagram sent, before encryption: the round trip is measured from its SRs. */
  sentRtcp(datagram: Uint8Array, now: number): void {
    this.recordRtcp(parseRtcp(datagram).packets, checkNumber('now', now, 0));
  }

  /** Call it for every RTCP datagram received, after decryption. Malformed parts are passed over. */
  receivedRtcp(datagram: Uint8Array, now: number, from?: Endpoint): BreakerVerdict[] {
    checkNumber('now', now, 0);
    const peer = this.#peer;
    if (peer && (from?.address !== peer.address || from.port !== peer.port)) return [];
    const { packets } = parseRtcp(datagram);
    return this.judge(packets, streamReports(packets), now);
  }

  /** When `poll` may next have something to say. Infinity while nothing is sent. */
  get nextDeadline(): number {
    return this.#rtcpTimeout.deadline;
  }

  /** Checks the RTCP timeout. Call it at `nextDeadline`, or simply every second. */
  poll(now: number): BreakerVerdict[] {
    const trip = this.#rtcpTimeout.check(checkNumber('now', now, 0));
    const running = trip ? [...this.#streams.values()].filter(({ state }) => state !== 'stopped') : [];
    return trip && running.length > 0 ? [this.#decide(trip, running, now)] : [];
  }

  /** How close each breaker is to tripping, for the worst stream and receiver, or for one stream. */
  levels(now: number, ssrc?: number): BreakerLevels {
    const levels = {
      rtcpTimeout: this.#rtcpTimeout.level(now),
      mediaTimeout: 0,
      congestion: 0,
      usability: 0,
    };
    for (const stream of this.#streams.values()) {
      if (ssrc !== undefined && stream.ssrc !== ssrc) continue;
      for (const watch of stream.receivers.values()) {
        levels.mediaTimeout = Math.max(levels.mediaTimeout, watch.mediaTimeout.level);
        levels.congestion = Math.max(levels.congestion, watch.congestion.level);
        levels.usability = Math.max(levels.usability, watch.usability?.level ?? 0);
      }
    }
    return levels;
  }

  /** @internal */
  set rtcpIntervalMs(Td: number) {
    this.#settings.Td = Td;
  }

  /** @internal */
  recordRtp(sent: RtpHeader, now: number): void {
    const stream = this.#streams.get(sent.ssrc | 0) ?? this.#add(sent.ssrc, {});
    stream.meter.record(sent, now);
    this.#rtcpTimeout.sent(now);
  }

  /** @internal */
  recordRtcp(packets: readonly RtcpPacket[], now: number): void {
    this.#roundTrips.sent(packets, now);
  }

  /** @internal */
  judge(packets: readonly RtcpPacket[], reports: readonly StreamReport[], now: number): BreakerVerdict[] {
    const verdicts: BreakerVerdict[] = [];
    const apply = (trip: Trip | undefined, stream: Stream): void => {
      if (trip && stream.state !== 'stopped') verdicts.push(this.#decide(trip, this.#groupOf(stream), now));
    };

    let isHeard = false;
    let isStale = false;
    for (const { ssrc, reporter, block, ecn } of reports) {
      const stream = this.#streams.get(ssrc | 0);
      if (!block || !stream || stream.meter.packets === 0) continue;
      const watch = this.#watchIfFresh(stream, reporter, block, now);
      isStale ||= !watch;
      isHeard ||= watch !== undefined;
      apply(watch?.onBlock(block, ecn, now), stream);
    }

    for (const packet of isStale ? [] : packets) {
      if (packet.type === 'bye') {
        for (const { receivers } of this.#streams.values())
          for (const ssrc of packet.ssrcs) receivers.delete(ssrc);
      } else if (packet.type === 'sr' || packet.type === 'rr') {
        const blocks = reports.filter(({ reporter, block }) => block && reporter === packet.ssrc);
        const isAboutOthers = blocks.length > 0 && !blocks.some(({ ssrc }) => this.#streams.has(ssrc | 0));
        if (isAboutOthers || blocks.length >= CROWDED_REPORT_BLOCKS) continue;
        for (const stream of this.#streams.values()) {
          const watch = stream.receivers.get(packet.ssrc);
          if (!watch || blocks.some(({ ssrc }) => ssrc === stream.ssrc)) continue;
          isHeard = true;
          apply(watch.onMissingBlock(now), stream);
        }
      } else if (this.#settings.rules.hearsBareFeedback && this.#isNewFeedback(packet)) {
        isHeard = true;
      }
    }
    if (isHeard) this.#rtcpTimeout.heard(now);
    return verdicts;
  }

  #add(ssrc: number, options: BreakerStreamOptions): Stream {
    if (this.#streams.size >= MAX_STREAMS && !this.#streams.has(ssrc | 0)) {
      throw codedError(
        'ERR_TOO_MANY_STREAMS',
        `A breaker watches ${MAX_STREAMS} streams at most; remove one`,
      );
    }
    const stream: Stream = {
      ssrc,
      group: options.group,
      meter: new SendMeter(options),
      receivers: new Map(),
      state: 'sending',
      feedbackStamp: undefined,
    };
    this.#streams.set(ssrc | 0, stream);
    return stream;
  }

  #watchIfFresh(
    { receivers, meter }: Stream,
    reporter: number,
    block: ReportBlock,
    now: number,
  ): ReceiverWatch | undefined {
    const known = receivers.get(reporter);
    const watch = known ?? new ReceiverWatch(this.#settings, meter, this.#roundTrips, reporter);
    if (!watch.isFresh(block, now)) return undefined;
    if (!known && receivers.size >= MAX_RECEIVERS) {
      for (const [ssrc, other] of receivers)
        if (now - other.lastHeardAt > RECEIVER_TIMEOUT_MS) receivers.delete(ssrc);
    }
    if (!known && receivers.size < MAX_RECEIVERS) receivers.set(reporter, watch);
    return watch;
  }

  /** RFC 8083 §5: feedback about one of our streams shows that the return path works. */
  #isNewFeedback(packet: RtcpPacket): boolean {
    const isNew = (ssrc: number | undefined, stamp?: number): boolean => {
      const stream = ssrc === undefined ? undefined : this.#streams.get(ssrc | 0);
      if (!stream || stamp === undefined) return stream !== undefined;
      const step = difference32(stamp, stream.feedbackStamp ?? stamp - 1);
      stream.feedbackStamp = step > 0 ? stamp : stream.feedbackStamp;
      return step > 0;
    };
    if (packet.type === 'ccfb')
      return packet.streams.filter(({ ssrc }) => isNew(ssrc, packet.reportTimestamp)).length > 0;
    if (packet.type === 'ecn-feedback') return isNew(packet.mediaSsrc, packet.highestSequence);
    return packet.type === 'opaque' && isNew(packet.mediaSsrc);
  }

  #groupOf(stream: Stream): Stream[] {
    if (stream.group === undefined) return [stream];
    return [...this.#streams.values()].filter(
      ({ group, state }) => group === stream.group && state !== 'stopped',
    );
  }

  #decide(trip: Trip, streams: Stream[], now: number): BreakerVerdict {
    const { observeOnly, reduceFirst, rules } = this.#settings;
    const verdict = { ...trip, ssrcs: streams.map(({ ssrc }) => ssrc), at: now };
    if (observeOnly) return { ...verdict, action: 'observe' };

    const mayReduce = reduceFirst && rules.reducible.includes(trip.breaker);
    if (!mayReduce || streams.some(({ state }) => state === 'reduced')) {
      for (const stream of streams) stream.state = 'stopped';
      return { ...verdict, action: 'stop' };
    }
    let bitsPerSecond = 0;
    for (const stream of streams) {
      stream.state = 'reduced';
      bitsPerSecond += stream.meter.bitsPerSecond;
      for (const watch of stream.receivers.values()) watch.congestion.restart();
    }
    return { ...verdict, action: 'reduce', maxBitsPerSecond: bitsPerSecond / REDUCTION };
  }
}
