import type { StreamHistory } from '../path/history.js';
import type { Interval, RemoteReceiver } from '../path/remote-receiver.js';
import { Congestion } from './congestion.js';
import type { FrameMeter } from './frame-meter.js';
import { MediaTimeout } from './media-timeout.js';
import { PersistentCongestion } from './persistent-congestion.js';
import { MIN_TD_MS, type Timing } from './rules.js';
import type { Settings } from './settings.js';
import type { Trip } from './types.js';
import { Usability } from './usability.js';

/** Until it is measured, the media timeout allows for a round trip this long. */
const ASSUMED_RTT_MS = 1000;

/** How things stand with a stream when a report on it comes. */
export interface Circumstances {
  readonly meter: FrameMeter;
  readonly Td: number;
  /** What a controller asks of the stream. Infinity unless it follows one. */
  readonly targetBitsPerSecond: number;
  /** This stream or another of its session slows down for the marks that they draw. */
  readonly answersMarks: boolean;
  readonly now: number;
}

/** Runs three breakers on what one receiver says of one stream. */
export class ReceiverWatch {
  readonly mediaTimeout: MediaTimeout;
  readonly congestion: Congestion | PersistentCongestion;
  readonly usability: Usability | undefined;

  readonly #settings: Settings;
  readonly #history: StreamHistory;
  readonly #receiver: RemoteReceiver;
  /** Tr: the samples of this receiver, smoothed as the rules say. */
  #Tr: number | undefined;
  /** The stream's totals at the last report. */
  #packets = 0;
  #progress: number;

  constructor(settings: Settings, history: StreamHistory, receiver: RemoteReceiver, now: number) {
    const { ssrc } = receiver;
    this.#settings = settings;
    this.#history = history;
    this.#receiver = receiver;
    this.#progress = history.progress;
    this.mediaTimeout = new MediaTimeout(settings, history, ssrc, now);
    this.congestion = new (settings.isPatient ? PersistentCongestion : Congestion)(settings, ssrc);
    this.usability = settings.usability && new Usability(settings.usability, ssrc);
  }

  onBlock(
    interval: Interval,
    sampleMs: number | undefined,
    mayBeEarly: boolean,
    state: Circumstances,
  ): Trip | undefined {
    const { rules, isPatient, countCeAsLoss, countCeUnderControl, Trr } = this.#settings;
    if (sampleMs !== undefined) {
      const before = this.#Tr ?? sampleMs;
      // One report that a stall held up would otherwise lower the limit for the next half a minute.
      this.#Tr = Math.min(before + rules.rttGain * (sampleMs - before), isPatient ? sampleMs : Infinity);
    }
    // Regular reports are at least half of T_rr_interval apart (RFC 4585 §3.5.3); early ones must not be faster.
    const stall = this.#checkMedia(interval.covered > 0, mayBeEarly ? Trr / 2 : 0, state);
    const congestion = this.congestion.add(
      (state.answersMarks ? countCeUnderControl : countCeAsLoss)
        ? interval
        : { ...interval, marked: undefined },
      this.#timing(0, state),
      state.meter.packetBytes,
      state.targetBitsPerSecond,
    );
    const usability = this.usability?.add(interval, this.#Tr);
    return stall ?? congestion ?? usability;
  }

  /**
   * Some stacks leave a block out of a report that has other business. So the stall must last as long as real
   * blocks would have taken, and then at the slowest usual pace. So it must before the first block.
   */
  onOmission(hasOtherBusiness: boolean, state: Circumstances): Trip | undefined {
    const { intervalMs, hasSpoken } = this.#receiver;
    if (hasOtherBusiness || !hasSpoken)
      return this.#checkMedia(false, Math.max(intervalMs, MIN_TD_MS), state);
    return this.#checkMedia(false, this.#settings.isPatient ? 0 : intervalMs, state);
  }

  #checkMedia(hasOwnProgress: boolean, spacingMs: number, state: Circumstances): Trip | undefined {
    const { rules, isPatient } = this.#settings;
    const { meter, now } = state;
    const history = this.#history;
    // RFC 8083 §4.2: any sign that the media arrives cancels the media timeout.
    const hasProgress = hasOwnProgress || (rules.anyReceiverCancels && history.progress > this.#progress);
    // A report that waited for us through a freeze says nothing of what we sent after it.
    const isOvertaken = now < history.resumedAt;
    const hasSent = history.packets > this.#packets;
    const hasStopped = !hasSent && now - history.lastSentAt > 2 * meter.frameIntervalMs;
    this.#packets = history.packets;
    this.#progress = history.progress;
    const isAllThere = history.highest === this.#receiver.position;
    if (hasProgress || isOvertaken || isAllThere || (hasStopped && !isPatient)) {
      this.mediaTimeout.cancel(now);
      return undefined;
    }
    const timing = this.#timing(ASSUMED_RTT_MS, state);
    if (!isPatient) return this.mediaTimeout.stalled(timing, spacingMs, now);
    // Counting only the reports that follow a packet allows for slow streams, and a pause then stretches no Tf.
    if (!hasSent) return undefined;
    // Without an echoed SR the round trip is a guess from a packet's age, which a path that has just died inflates.
    const Tr = this.#receiver.rttMs === undefined ? ASSUMED_RTT_MS : timing.Tr;
    return this.mediaTimeout.stalled({ ...timing, Tr, Tf: meter.statedIntervalMs ?? 0 }, spacingMs, now);
  }

  #timing(unknownRttMs: number, { meter, Td }: Circumstances): Timing {
    const { frameIntervalMs: Tf, frameGroupSize: G } = meter;
    return {
      Td,
      Tdr: this.#receiver.intervalMs,
      Tr: this.#Tr ?? unknownRttMs,
      Tf,
      G,
      Trr: this.#settings.Trr,
    };
  }
}
