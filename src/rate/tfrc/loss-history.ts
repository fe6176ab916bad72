/** RFC 5348 §5.4, for n = 8. */
const WEIGHTS = [1, 1, 1, 1, 0.8, 0.6, 0.4, 0.2];
const DISCOUNT_THRESHOLD = 0.25;
/** RFC 4828 §3: an interval of up to this many round trips is short. */
const SHORT_RTTS = 2;

/** A loss interval: a loss event, and the packets up to the next one. */
interface Interval {
  /** Its first packet, and that packet's time. */
  start: number;
  at: number;
  losses: number;
  /** Set once the next one has begun. */
  size: number;
  /** DF_i. */
  discount: number;
}

/** The loss event rate (RFC 5348 §5). A CE mark is a loss here. Packets are numbered without wrapping. */
export class LossHistory {
  readonly #isSmallPacket: boolean;
  /** Newest first. The first is I_0, which is still open. */
  readonly #intervals: Interval[] = [];
  #highest = -Infinity;
  #highestAt = -Infinity;

  constructor(isSmallPacket: boolean) {
    this.#isSmallPacket = isSmallPacket;
  }

  arrived(index: number, at: number): void {
    this.#highest = Math.max(this.#highest, index);
    this.#highestAt = Math.max(this.#highestAt, at);
  }

  /** True if it begins a new loss event (§5.2). The very first gets a made-up interval before it (§6.3.1). */
  lost(index: number, at: number, rttMs: number, firstIntervalSize: () => number): boolean {
    const intervals = this.#intervals;
    const [open] = intervals;
    if (open && (open.at + rttMs >= at || index <= open.start)) {
      // One that is found late belongs to an older interval, from which `recovered` would take it.
      const holder = intervals.find(({ start }) => start <= index);
      if (holder) holder.losses++;
      return false;
    }
    if (open) {
      // §5.5: the discount that the closing interval had earned stays with the older ones.
      const discount = this.#generalDiscount(index - open.start);
      for (const closed of intervals.slice(1)) closed.discount *= discount;
      open.size = (index - open.start) / (this.#isShort(open, at, rttMs) ? open.losses : 1);
    } else {
      intervals.push({ start: -Infinity, at: -Infinity, losses: 0, size: firstIntervalSize(), discount: 1 });
    }
    intervals.unshift({ start: index, at, losses: 1, size: 0, discount: 1 });
    // One more than the weights need, so that an event can be taken back.
    intervals.length = Math.min(intervals.length, WEIGHTS.length + 2);
    return true;
  }

  /** A packet given as lost has come. If it was all of its event, two intervals become one (§5.1). */
  recovered(index: number): void {
    const intervals = this.#intervals;
    const position = intervals.findIndex(({ start }) => start <= index);
    const interval = intervals[position];
    if (!interval || interval.start === -Infinity || --interval.losses > 0) return;
    intervals.splice(position, 1);
    const older = intervals[position];
    if (older) older.size += interval.size;
    if (intervals.length === 1 && intervals[0].start === -Infinity) intervals.length = 0;
  }

  /** p (§5.4 and §5.5). 0 before the first loss. */
  lossEventRate(rttMs: number): number {
    const intervals = this.#intervals;
    if (intervals.length < 2) return 0;
    const [open] = intervals;
    const closedMean = this.#closedMean();
    if (this.#isShort(open, this.#highestAt, rttMs)) return Math.min(1, 1 / closedMean);

    const openSize = Math.max(1, this.#highest - open.start + 1);
    const discount = this.#generalDiscount(openSize);
    let total = openSize * WEIGHTS[0];
    let weights = WEIGHTS[0];
    for (let i = 1; i < Math.min(intervals.length - 1, WEIGHTS.length); i++) {
      const weight = WEIGHTS[i] * intervals[i].discount * discount;
      total += intervals[i].size * weight;
      weights += weight;
    }
    // The open interval counts only where it raises the mean.
    return Math.min(1, 1 / Math.max(closedMean, total / weights));
  }

  #closedMean(): number {
    let total = 0;
    let weights = 0;
    for (let i = 1; i < Math.min(this.#intervals.length, WEIGHTS.length + 1); i++) {
      const { size, discount } = this.#intervals[i];
      total += size * WEIGHTS[i - 1] * discount;
      weights += WEIGHTS[i - 1] * discount;
    }
    return total / weights;
  }

  /** DF. */
  #generalDiscount(openSize: number): number {
    const mean = this.#closedMean();
    return openSize > 2 * mean ? Math.max(DISCOUNT_THRESHOLD, (2 * mean) / openSize) : 1;
  }

  #isShort({ at }: Interval, endsAt: number, rttMs: number): boolean {
    return this.#isSmallPacket && endsAt - at <= SHORT_RTTS * rttMs;
  }
}
