import type { SsrcMap } from '../collections/ssrc-map.js';
import type { Acks } from '../path/acks.js';
import type { StreamHistory } from '../path/history.js';
import type { Path } from '../path/path.js';
import type { Evidence } from './evidence.js';
import type { FrameMeter } from './frame-meter.js';
import type { Circumstances } from './receiver-watch.js';
import { RtcpTimeout } from './rtcp-timeout.js';
import type { Settings } from './settings.js';
import type { BreakerLevels, BreakerVerdict, TimeoutWarning, Trip } from './types.js';

const REDUCTION = 10;
/** G.711 in packets of 10 ms, with SRTP, is 82 kbit/s. */
const LOW_RATE_BITS_PER_SECOND = 128_000;
const RECENT_MS = 1000;
const WARNING_LEVEL = 0.5;
/** How long an answer may take: the gap between two of RTP/AVP's reports, with their random factor. */
export const ANSWERING_MS = 7500;

/** A stream that a session sends, or that another stack does. It keeps the breakers' state, and obeys their verdicts. */
export interface WatchedStream {
  readonly state: 'active' | 'held' | 'stopped' | 'closed';
  readonly history: StreamHistory;
  readonly meter: FrameMeter;
  /** A retransmission stream has none: its bytes count against its media. */
  readonly evidence: Evidence | undefined;
  readonly group: string | undefined;
  readonly isAudio?: boolean;
  /** What a controller asks of it, if it follows one. */
  readonly followedBitsPerSecond?: number;
}

export interface Judgement {
  readonly verdicts: BreakerVerdict[];
  readonly warnings: TimeoutWarning[];
  /** The peer's RTP has stood in for its reports. */
  isKeptAlive?: boolean;
}

const isRunning = ({ state, evidence }: WatchedStream): boolean =>
  evidence !== undefined && (state === 'active' || state === 'held');
const ssrcsOf = (streams: readonly WatchedStream[]): number[] => streams.map(({ history }) => history.ssrc);
const rateOf = (streams: readonly WatchedStream[]): number =>
  streams.reduce((sum, { meter, history }) => sum + meter.bitsPerSecond(history.lastSentAt), 0);

/** The audio among these streams, if all of it together is slow. */
function lowRateAudio(streams: readonly WatchedStream[], since: number): WatchedStream[] {
  const audio = streams.filter(({ isAudio }) => isAudio);
  return rateOf(audio.filter(({ history }) => history.lastSentAt >= since)) <= LOW_RATE_BITS_PER_SECOND
    ? audio
    : [];
}

/** RFC 8083 for the streams on one path. It gives verdicts, and stops nothing itself. */
export class Breakers {
  readonly rtcpTimeout: RtcpTimeout;
  readonly #settings: Settings;
  readonly #streams: SsrcMap<WatchedStream>;

  constructor(settings: Settings, path: Path, streams: SsrcMap<WatchedStream>) {
    this.#settings = settings;
    this.#streams = streams;
    this.rtcpTimeout = new RtcpTimeout(settings, path);
  }

  /** Call it before a stream that was stopped runs again. If none runs now, the silence so far is not held against it. */
  beforeRestart(): void {
    if (this.#running().length === 0) this.rtcpTimeout.restart();
  }

  /** `lastRtpAt` is when the peer's latest RTP came. For `deafMs` of the silence we could not have heard a report. */
  poll(now: number, lastRtpAt = -Infinity, deafMs = 0): Judgement {
    const judgement: Judgement = { verdicts: [], warnings: [] };
    const timeout = this.rtcpTimeout;
    const isAlive = this.#settings.rtpKeepsAudioAlive && lastRtpAt > timeout.silentSince;
    const trip = timeout.check(now, deafMs);
    if (!trip) return judgement;
    const running = this.#running();
    const spared = isAlive ? lowRateAudio(running, now - RECENT_MS) : [];
    const streams = running.filter((stream) => !spared.includes(stream));
    judgement.isKeptAlive = spared.length > 0 && (trip !== 'warning' || streams.length === 0);
    if (judgement.isKeptAlive) timeout.excuseUntil(lastRtpAt);
    if (streams.length === 0) return judgement;
    if (trip === 'warning')
      judgement.warnings.push({ breaker: 'rtcp-timeout', ssrcs: ssrcsOf(streams), at: now });
    else judgement.verdicts.push(this.#decide(trip, streams, now));
    return judgement;
  }

  /** Undefined unless the datagram has a report on a stream of ours, or leaves one out. */
  judge({ reports, omissions, mayBeEarly, hasFeedback }: Acks, now: number): Judgement | undefined {
    const settings = this.#settings;
    const isHeard =
      (hasFeedback && settings.rules.hearsBareFeedback) ||
      reports.some(({ interval }) => interval) ||
      omissions.some(({ receiver }) => receiver.hasSpoken);
    if (isHeard) this.rtcpTimeout.heard(now);
    if (reports.length + omissions.length === 0) return undefined;

    const isAnswered = this.#areMarksAnswered(now);
    const circumstances = ({ meter, followedBitsPerSecond }: WatchedStream): Circumstances => ({
      meter,
      Td: this.rtcpTimeout.Td,
      targetBitsPerSecond: followedBitsPerSecond ?? Infinity,
      answersMarks: isAnswered || followedBitsPerSecond !== undefined,
      now,
    });
    /** One trip for each stream and datagram: a second must not turn a cut into a stop. */
    const trips = new Map<WatchedStream, Trip | undefined>();
    for (const { history, receiver, interval, rttMs, leastRttMs } of reports) {
      const stream = this.#streams.get(history.ssrc);
      if (!interval || !stream?.evidence) continue;
      const sampleMs = rttMs ?? (settings.isPatient ? leastRttMs : undefined);
      const trip = stream.evidence
        .watchOf(receiver, settings, now)
        .onBlock(interval, sampleMs, mayBeEarly, circumstances(stream));
      trips.set(stream, trips.get(stream) ?? trip);
    }
    for (const {
      stream: { history, speaker },
      receiver,
      hasOtherBusiness,
    } of omissions) {
      const stream = this.#streams.get(history.ssrc);
      // An outside stack may send streams that nobody reports on, such as retransmissions.
      if (!stream?.evidence || receiver !== speaker || !(receiver.hasSpoken || settings.isPatient)) continue;
      // A peer whose reports never have a block is no better and no worse than one with no RTCP.
      if (settings.rtpKeepsAudioAlive && stream.isAudio && !receiver.hasSpoken) continue;
      const trip = stream.evidence
        .watchOf(receiver, settings, now)
        .onOmission(hasOtherBusiness, circumstances(stream));
      trips.set(stream, trips.get(stream) ?? trip);
    }

    const judgement: Judgement = { verdicts: [], warnings: [] };
    for (const [stream, trip] of trips) {
      const { group, history } = stream;
      if (!isRunning(stream) || judgement.verdicts.some(({ ssrcs }) => ssrcs.includes(history.ssrc)))
        continue;
      if (trip) {
        const streams =
          group === undefined ? [stream] : this.#running().filter((each) => each.group === group);
        judgement.verdicts.push(this.#decide(trip, streams, now));
      } else if (settings.warns && beginsToStall(stream.evidence as Evidence, now)) {
        judgement.warnings.push({ breaker: 'media-timeout', ssrcs: [history.ssrc], at: now });
      }
    }
    return judgement;
  }

  levels(now: number, ssrc?: number): BreakerLevels {
    const levels = { rtcpTimeout: this.rtcpTimeout.level(now), mediaTimeout: 0, congestion: 0, usability: 0 };
    for (const { state, history, evidence } of this.#streams.values()) {
      if (!evidence || state === 'closed' || history.ssrc !== (ssrc ?? history.ssrc)) continue;
      for (const watch of evidence.liveWatches(now)) {
        levels.mediaTimeout = Math.max(levels.mediaTimeout, watch.mediaTimeout.level);
        levels.congestion = Math.max(levels.congestion, watch.congestion.level);
        levels.usability = Math.max(levels.usability, watch.usability?.level ?? 0);
      }
    }
    return levels;
  }

  #areMarksAnswered(now: number): boolean {
    for (const { followedBitsPerSecond, history } of this.#streams.values())
      if (followedBitsPerSecond !== undefined && now - history.lastSentAt < ANSWERING_MS) return true;
    return false;
  }

  #running(): WatchedStream[] {
    return this.#streams.values().filter(isRunning);
  }

  #decide(trip: Trip, streams: readonly WatchedStream[], now: number): BreakerVerdict {
    const { observeOnly, reduceFirst, rules } = this.#settings;
    const verdict = { ...trip, ssrcs: ssrcsOf(streams), at: now };
    if (observeOnly) return { ...verdict, action: 'observe' };
    const mayReduce = reduceFirst && rules.reducible.includes(trip.breaker);
    if (!mayReduce || streams.some(({ evidence }) => evidence?.isReduced))
      return { ...verdict, action: 'stop' };
    for (const { evidence } of streams) evidence?.reduce(now);
    return { ...verdict, action: 'reduce', maxBitsPerSecond: rateOf(streams) / REDUCTION };
  }
}

/** True once for each stall, when it is halfway to the media timeout. */
function beginsToStall(evidence: Evidence, now: number): boolean {
  const wasWarned = evidence.isWarned;
  evidence.isWarned = evidence
    .liveWatches(now)
    .some(({ mediaTimeout }) => mediaTimeout.level >= WARNING_LEVEL);
  return evidence.isWarned && !wasWarned;
}
