import type { NackTiming } from './nack-timing.js';

const MAX_ASKS = 10;
const MAX_FILLED = 32;

/** Extended numbers from `first` up to, but without, `end`. */
export interface Span {
  first: number;
  end: number;
}

interface Gap extends Span {
  readonly since: number;
  asks: number;
  firstAskedAt: number;
  dueAt: number;
}

/** The place of the span that holds a number, among spans in their order, or -1. */
export function placeOf(spans: readonly Span[], extended: number): number {
  for (let low = 0, high = spans.length; low < high; ) {
    const middle = (low + high) >> 1;
    if (extended < spans[middle].first) high = middle;
    else if (extended >= spans[middle].end) low = middle + 1;
    else return middle;
  }
  return -1;
}

/** What is missing of one stream, and when to ask for it. A gap costs the same however many packets it claims. */
export class Gaps {
  packets = 0;
  /** Missing packets that came after they were asked for. */
  repaired = 0;
  readonly #timing: NackTiming;
  /** How long a gap is waited for. */
  readonly #patienceMs: number;
  /** Lowest first. */
  readonly #gaps: Gap[] = [];
  /** How long some of the latest packets were missed. A second copy shows that the first had only been late. */
  readonly #filled = new Map<number, { since: number; at: number }>();

  constructor(timing: NackTiming, patienceMs: number) {
    this.#timing = timing;
    this.#patienceMs = patienceMs;
  }

  get oldest(): Readonly<Gap> | undefined {
    return this.#gaps[0];
  }

  get expiresAt(): number {
    return (this.oldest?.since ?? Infinity) + this.#patienceMs;
  }

  get askAt(): number {
    return this.#gaps.reduce((at, { dueAt }) => Math.min(at, dueAt), Infinity);
  }

  has(extended: number): boolean {
    return placeOf(this.#gaps, extended) >= 0;
  }

  /** Gives the time at which it is due to be asked for. */
  open(first: number, end: number, now: number): number {
    const dueAt = now + this.#timing.reorderMs;
    this.#gaps.push({ first, end, since: now, asks: 0, firstAskedAt: 0, dueAt });
    this.packets += end - first;
    return dueAt;
  }

  /** False if the packet was not missing. */
  fill(extended: number, isRtx: boolean, now: number): boolean {
    const place = placeOf(this.#gaps, extended);
    if (place < 0) {
      this.noteCopy(extended, isRtx, now);
      return false;
    }
    const gap = this.#gaps[place];
    const parts = [
      { ...gap, end: extended },
      { ...gap, first: extended + 1 },
    ];
    this.#gaps.splice(place, 1, ...parts.filter(({ first, end }) => first < end));
    this.packets--;

    const { since, asks, firstAskedAt } = gap;
    if (!isRtx && (asks === 0 || this.#timing.isTooSoon(now - firstAskedAt))) {
      this.#timing.cameLate(now - since);
    } else if (asks > 0) {
      this.repaired++;
      this.#timing.cameAsked(now - firstAskedAt, asks);
      if (asks === 1) this.#filled.set(extended, { since, at: isRtx ? Infinity : now });
      if (this.#filled.size > MAX_FILLED) this.#filled.delete(this.#filled.keys().next().value as number);
    }
    return true;
  }

  noteCopy(extended: number, isRtx: boolean, now: number): void {
    const filled = this.#filled.get(extended);
    if (!filled || (isRtx && filled.at === Infinity)) return;
    this.#filled.delete(extended);
    this.#timing.cameLate(Math.min(filled.at, now) - filled.since);
  }

  /** Takes out the oldest gap, or as much of it as lies before `end`. */
  dropOldest(end: number): Span {
    const [gap] = this.#gaps;
    const dropped = { first: gap.first, end: Math.min(end, gap.end) };
    gap.first = dropped.end;
    if (gap.first === gap.end) this.#gaps.shift();
    this.packets -= dropped.end - dropped.first;
    return dropped;
  }

  /** From the first to the last number that is due to be asked for. */
  dueSpan(now: number): Span | undefined {
    const isDue = ({ dueAt }: Gap) => now >= dueAt;
    const [first, last] = [this.#gaps.find(isDue), this.#gaps.findLast(isDue)];
    return first && last && { first: first.first, end: last.end };
  }

  /** The numbers to ask for now. */
  takeDue(now: number): number[] {
    const due: number[] = [];
    const { retryMs } = this.#timing;
    for (const gap of this.#gaps) {
      if (now < gap.dueAt) continue;
      if (gap.asks++ === 0) gap.firstAskedAt = now;
      // A retry comes sooner where its answer would otherwise be too late.
      const lastChanceInMs = gap.since + this.#patienceMs - retryMs - now;
      const waitMs = lastChanceInMs > retryMs / 4 ? Math.min(retryMs, lastChanceInMs) : retryMs;
      gap.dueAt = gap.asks < MAX_ASKS ? now + waitMs : Infinity;
      for (let extended = gap.first; extended < gap.end; extended++) due.push(extended & 0xffff);
    }
    return due;
  }
}
