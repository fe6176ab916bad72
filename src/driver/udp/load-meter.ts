import type { OwnLoad } from '../../session/transport.js';
import { busyShare } from '../busy-meter.js';

/** A datagram that has waited this long in the kernel shows that we are behind. */
const LATE_MS = 50;
/** An overload is over once this long has passed with no sign of it. */
const CALM_MS = 1000;
const DROPS_READING_MS = 250;
/** The longest that any timeout looks back. */
const MAX_SPANS = 60_000 / DROPS_READING_MS;

export interface PortLoad {
  /** The share of the last second or so in which this thread was at work, from 0 to 1. All its ports give the same. */
  busy: number;
  /** How long this port's datagrams have lately waited in the kernel before they were read. */
  delayMs: number;
  /** Within the last second, the kernel has dropped datagrams on this port or one has waited for 50 ms. */
  isOverloaded: boolean;
}

/** Notices when a port falls behind, and remembers when it could not hear its peers. */
export class LoadMeter implements OwnLoad {
  readonly #readDrops: () => number | null;
  #delayMs = 0;
  #readAt = -Infinity;
  #behindAt = -Infinity;
  #drops = 0;
  #dropsReadAt = -Infinity;
  /** When the kernel was dropping, oldest first. */
  readonly #spans: { from: number; to: number }[] = [];

  constructor(readDrops: () => number | null) {
    this.#readDrops = readDrops;
  }

  /** `mayHaveDropped` is false for a lone datagram, which shows no backlog. */
  read(oldestAt: number, now: number, mayHaveDropped = true): void {
    this.#delayMs = now - oldestAt;
    this.#readAt = now;
    if (this.#delayMs >= LATE_MS) this.#behindAt = now;
    if (now - this.#dropsReadAt >= DROPS_READING_MS && mayHaveDropped) this.#noteDrops(oldestAt, now);
  }

  isOverloaded(now: number): boolean {
    return now - this.#behindAt < CALM_MS;
  }

  deafMsSince(since: number, now: number): number {
    const backlogMs = this.isOverloaded(now) ? this.#delayMs : 0;
    return this.#spans.reduce((ms, { from, to }) => ms + Math.max(0, to - Math.max(from, since)), backlogMs);
  }

  load(now: number): PortLoad {
    // Where many ports are behind, the wait for this one's next turn can be as long as its delay.
    const delayMs = now - this.#readAt < CALM_MS + this.#delayMs ? this.#delayMs : 0;
    return { busy: busyShare(now), delayMs, isOverloaded: delayMs >= LATE_MS || this.isOverloaded(now) };
  }

  #noteDrops(oldestAt: number, now: number): void {
    const drops = this.#readDrops() ?? 0;
    const isRecent = now - this.#dropsReadAt < CALM_MS;
    const from = isRecent ? this.#dropsReadAt : Math.max(oldestAt, this.#dropsReadAt);
    const hasDropped = drops > this.#drops;
    this.#drops = drops;
    this.#dropsReadAt = now;
    if (!hasDropped) return;
    this.#behindAt = now;
    const last = this.#spans.at(-1);
    if (last?.to === from) last.to = now;
    else if (this.#spans.push({ from, to: now }) > MAX_SPANS) this.#spans.shift();
  }
}
