import { BLIP_MS, type Departure } from '../path/history.js';
import { PAUSE_MS, type Path } from '../path/path.js';
import { MIN_TD_MS } from './rules.js';
import type { Settings } from './settings.js';
import type { Trip } from './types.js';

/** A session outlasts an outage this long, with a report gap of 1.5 intervals on each side of it. */
const OUTAGE_MS = 8000;
const INTERVALS = 3;
const RECHECK_MS = 1000;
/** A peer whose reports are further apart than this is taken to keep RTP/AVP's five seconds. */
const SLOW_PACE_MS = 2000;
const PACE_MEMORY_MS = 4000;
/** A peer's signalling must not put the breaker to sleep (RFC 8083 §9). */
const MAX_LIMIT_MS = 60_000;

/** RFC 8083 §4.1: we send, and nothing comes back. One serves all the streams of a 5-tuple. */
export class RtcpTimeout {
  /** Our own interval, which a session learns as it goes. */
  Td: number;
  readonly #settings: Settings;
  readonly #path: Path;
  #silentSince = Infinity;
  #resumedAt = 0;
  #pauseForgiven = false;
  #waitsForPacket = false;
  /** Nothing is decided before then. */
  #postponedTo = -Infinity;
  /** The start of the silence that was last warned of. */
  #warnedOf = Number.NaN;
  #heardAt: number | undefined;
  /** The gap between the peer's reports, as a mean by time that begins with a light guess. */
  #pace = { gapMs: MIN_TD_MS, overMs: 500 };
  #patienceMs: number;

  constructor(settings: Settings, path: Path) {
    this.Td = settings.Td;
    this.#path = path;
    this.#settings = settings;
    this.#patienceMs = this.#bounded(INTERVALS * settings.minTdr);
  }

  #limitMs(): number {
    return Math.max(
      this.#settings.rules.rtcpTimeoutIntervals * Math.max(this.Td, MIN_TD_MS),
      this.#patienceMs,
    );
  }

  get deadline(): number {
    return this.#waitsForPacket ? Infinity : Math.max(this.#dueAt(), this.#postponedTo);
  }

  #dueAt(): number {
    return this.#silentSince + (this.#owesWarning() ? 0.5 : 1) * this.#limitMs();
  }

  get silentSince(): number {
    return this.#silentSince;
  }

  #owesWarning(): boolean {
    return this.#settings.warns && this.#warnedOf !== this.#silentSince;
  }

  /** Call it before the path has the packet. It matters only while there is no deadline, and after a pause. */
  sending({ at: now }: Departure): void {
    if (this.#silentSince === Infinity) this.#silentSince = this.#resumedAt = now;
    else if (now - this.#path.lastSentAt > PAUSE_MS) this.#resume(now);
    this.#waitsForPacket = false;
  }

  heard(now: number): void {
    this.#silentSince = now - this.#path.lastSentAt > PAUSE_MS ? Infinity : now;
    this.#pauseForgiven = false;

    const pace = this.#pace;
    const gapMs = Math.max(0, now - (this.#heardAt ?? now));
    const weightMs = Math.min(gapMs, PACE_MEMORY_MS / 4);
    pace.overMs = Math.min(pace.overMs + weightMs, PACE_MEMORY_MS);
    pace.gapMs += ((gapMs - pace.gapMs) * weightMs) / pace.overMs;
    this.#heardAt = now;
    const Tdr = Math.max(this.#settings.minTdr, pace.gapMs > SLOW_PACE_MS ? MIN_TD_MS : 0);
    this.#patienceMs = this.#bounded(OUTAGE_MS + INTERVALS * Tdr);
  }

  /** Counts from the next packet. */
  restart(): void {
    this.#silentSince = Infinity;
    this.#pauseForgiven = false;
  }

  /** Something other than a report stands for one. */
  excuseUntil(at: number): void {
    this.#silentSince = at;
  }

  /** `deafMs` of the present silence were our own deafness, and do not count. */
  check(now: number, deafMs: number): Trip | 'warning' | undefined {
    if (now < this.deadline) return undefined;
    if (now - this.#path.lastSentAt > PAUSE_MS) {
      this.#waitsForPacket = true;
      return undefined;
    }
    if (now < this.#dueAt() + deafMs) {
      this.#postponedTo = now + RECHECK_MS;
      return undefined;
    }
    if (now < this.#silentSince + deafMs + this.#limitMs()) {
      this.#warnedOf = this.#silentSince;
      return 'warning';
    }
    const silentMs = now - this.#silentSince;
    this.#silentSince = Infinity;
    return { breaker: 'rtcp-timeout', silentMs, limitMs: this.#limitMs(), holdOffMs: this.#limitMs() };
  }

  level(now: number): number {
    return now - this.#path.lastSentAt > PAUSE_MS
      ? 0
      : Math.max(0, now - this.#silentSince) / this.#limitMs();
  }

  /** A call on hold, or a freeze of our own, is not the path's fault. A slow sender must still time out, though. */
  #resume(now: number): void {
    const isSlowSender = this.#path.lastSentAt - this.#resumedAt < BLIP_MS;
    if (!this.#pauseForgiven) this.#silentSince = now;
    else if (this.#settings.rules.forgivesEveryPause && !isSlowSender)
      this.#silentSince += now - this.#path.lastSentAt;
    this.#pauseForgiven = true;
    this.#resumedAt = now;
  }

  #bounded(patienceMs: number): number {
    return this.#settings.isPatient ? Math.min(patienceMs, MAX_LIMIT_MS) : 0;
  }
}
