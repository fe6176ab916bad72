import type { ReportBlock } from '../wire/rtcp/types.js';
import { difference16, difference32, extendUpTo } from '../wire/serial.js';
import type { StreamHistory } from './history.js';
import { type ArrivedMarks, RemoteCounters } from './remote-counters.js';
import type { StreamReport } from './stream-reports.js';

/** The reporter's interval is the median of this many gaps, which lost reports do not move. */
const GAPS = 7;
const ASSUMED_INTERVAL_MS = 5000;
/** One that is silent for five intervals has gone (RFC 3550 §6.3.5). */
const GONE_AFTER_MS = 25_000;
/** The stream's own clock may fall behind by a frame or two without there having been a pause. */
const CLOCK_SLACK_MS = 1000;

/** The time between two of a reporter's blocks, and what was sent and lost in it. */
export interface Interval {
  durationMs: number;
  /** What left meanwhile, every copy. */
  packets: number;
  bytes: number;
  /** How many more of our packets the reporter has passed. */
  covered: number;
  /** Of those. Negative where late packets and copies have made up for earlier losses, or the count has restarted. */
  lost: number;
  /** The block's own fraction, or where that counts numbers that we never sent, ours. */
  loss: number;
  /** The share of CE marks since the last block that came with counters, if this one does. */
  marked: number | undefined;
}

/** What a report adds to all that its reporter said before. It counts only packets that we sent. */
export interface ReportAck {
  history: StreamHistory;
  receiver: RemoteReceiver;
  hasProgress: boolean;
  /** The packets that the reporter has newly passed, and how many of them were lost or marked. */
  covered: number;
  lost: number;
  ce: number;
  /** It was sent as soon as there was something to tell, so that was among the last packets. */
  isPrompt: boolean;
  rttMs: number | undefined;
  /** For a reporter that echoes no SR: about the least that the round trip can be, as the next packet had not come. */
  leastRttMs: number | undefined;
  /** Present with a report block. */
  interval: Interval | undefined;
  hasCounters: boolean;
  marks: ArrivedMarks | undefined;
}

/** Our packets that a reporter has passed, the numbers between them that we did not use, and the path's losses. */
interface Totals {
  covered: number;
  skipped: number;
  lost: number;
}

/** Whether a block was written after another, by the SR that it echoes. */
function echoesLater(block: ReportBlock, last: ReportBlock): boolean {
  if (block.lastSr === last.lastSr) return block.delaySinceLastSr > last.delaySinceLastSr;
  return last.lastSr === 0 || (block.lastSr !== 0 && difference32(block.lastSr, last.lastSr) > 0);
}

/** What one reporter has said of one stream. Stale reports, wraps, restarts and gaps of our own end here. */
export class RemoteReceiver {
  readonly ssrc: number;
  readonly counters: RemoteCounters;
  /** The highest packet that has arrived, in our numbering. */
  position: number;
  lastHeardAt: number;
  /** False while it has sent only reports that leave the stream out. */
  hasSpoken = false;
  /** Between its blocks. */
  intervalMs = ASSUMED_INTERVAL_MS;
  lastBlock: ReportBlock | undefined;
  rttMs: number | undefined;
  /** The history's `lost` once its last report had been made into results. */
  lostAtReport = 0;

  readonly #history: StreamHistory;
  readonly #gapsMs: number[] = [];
  #highestSequence = -1;
  #ordinal = 0;
  #cumulativeLost = 0;
  #repairs = 0;
  #belowFirst = 0;
  /** The blocks' cumulative loss, less the same figure from the ECN counters. */
  #lossOffset = 0;
  /** Not positive. A repair, or a packet that left out of turn, can arrive before the report passes it. */
  #credit = 0;
  #toldCe = 0;
  /** Running totals, and where they and the stream stood at the last block. */
  readonly #total: Totals = { covered: 0, skipped: 0, lost: 0 };
  #atBlock: { at: number; sendingMs: number; packets: number; bytes: number } & Totals;
  #atCounters = { covered: 0, ce: 0 };

  constructor(ssrc: number, history: StreamHistory, now: number) {
    this.ssrc = ssrc;
    this.#history = history;
    this.counters = new RemoteCounters(history);
    this.position = history.first - 1;
    this.lastHeardAt = now;
    this.#atBlock = { at: history.firstSentAt, sendingMs: 0, packets: 0, bytes: 0, ...this.#total };
  }

  hasGone(now: number): boolean {
    return now - this.lastHeardAt > GONE_AFTER_MS;
  }

  /** The oldest packet that its next report can tell of. */
  get neededFrom(): number {
    return this.counters.starts > 0 ? this.counters.covered : this.position;
  }

  /** Undefined for a report that is replayed or overtaken, and for a first one about packets that we never sent. */
  read(report: StreamReport, rttMs: number | undefined, now: number): ReportAck | undefined {
    const history = this.#history;
    const { block, ecn, highestSequence } = report;
    // The top sixteen bits are the receiver's own count of cycles, which it may restart or leave out.
    const named =
      highestSequence === this.#highestSequence
        ? this.position
        : extendUpTo(highestSequence, history.highest);
    const hasProgress = named > this.position && history.mayHaveSent(named);
    if (hasProgress ? this.#mayBeCycleOld(block) : !this.#isRecent(block, named, now)) return undefined;

    // Nothing tells since when a newcomer has counted, unless it is the first to report at all.
    const isNewcomer = !this.hasSpoken && history.progress > 0;
    this.hasSpoken = true;
    this.lastHeardAt = now;
    this.rttMs = rttMs ?? this.rttMs;
    const total = this.#total;
    const { covered, lost } = total;
    if (hasProgress) this.#advance(report, named);
    const marks = ecn && named === this.position ? this.counters.read(ecn, named) : undefined;
    if (isNewcomer) this.#countFromHere(now);

    const ack: ReportAck = {
      history,
      receiver: this,
      hasProgress,
      covered: total.covered - covered,
      lost: Math.max(0, total.lost - lost + this.#credit),
      ce: hasProgress ? this.counters.ce - this.#toldCe : 0,
      isPrompt: ecn !== undefined && 'mediaSsrc' in ecn,
      rttMs,
      leastRttMs: hasProgress && this.rttMs === undefined ? this.#leastRttMs(now) : undefined,
      interval: block && this.#endInterval(block, ecn !== undefined, now),
      hasCounters: ecn !== undefined,
      marks,
    };
    if (hasProgress) {
      const isOwed = history.lastOutOfTurn > this.#ordinal || history.repairs > this.#repairs;
      this.#credit = isOwed ? Math.min(0, total.lost - lost + this.#credit) : 0;
      this.#toldCe = this.counters.ce;
    }
    return ack;
  }

  #leastRttMs(now: number): number | undefined {
    const next = this.position + 1;
    const ageMs = this.#history.markOf(next) === undefined ? 0 : now - this.#history.sentAt(next);
    return ageMs > 0 ? ageMs : undefined;
  }

  /** Sixteen bits can make a report of a cycle ago look new. Of our own numbering we know where it stands. */
  #mayBeCycleOld(block: ReportBlock | undefined): boolean {
    const last = this.lastBlock;
    if (!this.#history.isObserved || !block || !last || last.lastSr === 0) return false;
    return difference32(block.highestSequence, last.highestSequence) < 0 && !echoesLater(block, last);
  }

  /** Whether a report that shows nothing new was at least written after the last one. */
  #isRecent(block: ReportBlock | undefined, named: number, now: number): boolean {
    const last = this.lastBlock;
    const isLevel = this.hasSpoken && named === this.position;
    if (!block || !last) return isLevel;
    if (isLevel && block.highestSequence !== last.highestSequence) return true;
    if (block.lastSr !== 0 || last.lastSr !== 0) return echoesLater(block, last);
    // With no SR to echo, an honest repeat looks just like a copy. Only its pace tells them apart.
    return isLevel && (this.#gapsMs.length === 0 || now - this.#atBlock.at > this.intervalMs / 3);
  }

  #advance(report: StreamReport, named: number): void {
    const { block, ecn, highestSequence } = report;
    const before = this.#cumulativeLost;
    const counted = ecn ? ecn.lost - ecn.duplicates : 0;
    if (block && ecn) this.#lossOffset = block.cumulativeLost - counted;
    this.#cumulativeLost = block?.cumulativeLost ?? before + difference16(counted + this.#lossOffset, before);

    const span = named - this.position + this.#history.belowFirst - this.#belowFirst;
    this.#belowFirst = this.#history.belowFirst;
    const ordinal = this.#history.ordinalOf(named) || Math.min(this.#ordinal + span, this.#history.numbers);
    const covered = Math.max(0, ordinal - this.#ordinal);
    const skipped = span - covered;
    const total = this.#total;
    total.covered += covered;
    total.skipped += Math.abs(skipped);
    const added = this.#lostSince(before, report, span);
    const repairs = this.#history.repairsBefore(named);
    total.lost += Math.min(span, added + repairs - this.#repairs) - skipped;
    this.#repairs = repairs;
    this.#ordinal += covered;
    this.position = named;
    this.#highestSequence = highestSequence;
  }

  /** What the count has gained, unless the rest of the report shows that the receiver has started it over. */
  #lostSince(before: number, { block, ecn }: StreamReport, span: number): number {
    const added = this.#cumulativeLost - before;
    if (!block) return added;
    const { cumulativeLost, fractionLost } = block;
    if (fractionLost > 0 && cumulativeLost < (this.lastBlock?.cumulativeLost ?? 0)) return 0;
    // Where it had counted copies, starting over is a step up.
    if (before < 0 && ecn && ecn.lost < added) return ecn.lost;
    if (before >= 0 || 256 * added < span * (fractionLost + 1)) return added;
    return Math.min(added, Math.max(cumulativeLost, Math.floor((span * fractionLost) / 256)));
  }

  #countFromHere(now: number): void {
    Object.assign(this.#total, { covered: 0, skipped: 0, lost: 0 });
    this.#toldCe = this.#atCounters.ce = this.counters.ce;
    this.#markBlock(now);
  }

  #endInterval(block: ReportBlock, hasCounters: boolean, now: number): Interval {
    const history = this.#history;
    const total = this.#total;
    const before = this.#atBlock;
    const durationMs = Math.max(0, now - before.at);
    const covered = total.covered - before.covered;
    const counted = total.lost - before.lost;
    const isGapless = total.skipped === before.skipped;
    const loss = covered === 0 ? 0 : isGapless ? block.fractionLost / 256 : Math.max(0, counted) / covered;
    // A mute is no reporting interval, though no block came in it.
    const hasPaused = durationMs - (history.sendingMs - before.sendingMs) > CLOCK_SLACK_MS;
    if (this.lastBlock && !hasPaused) this.#learnGap(durationMs);
    this.lastBlock = block;
    this.#markBlock(now);
    return {
      durationMs,
      packets: history.packets - before.packets,
      bytes: history.bytes + history.rtxBytes - before.bytes,
      covered,
      // Some receivers fill in the fraction alone.
      lost: block.cumulativeLost === 0 && counted === 0 ? loss * covered : counted,
      loss,
      marked: hasCounters ? this.#takeMarkedShare() : undefined,
    };
  }

  #markBlock(now: number): void {
    const { sendingMs, packets, bytes, rtxBytes } = this.#history;
    const { covered, skipped, lost } = this.#total;
    this.#atBlock = { at: now, sendingMs, packets, bytes: bytes + rtxBytes, covered, skipped, lost };
  }

  #takeMarkedShare(): number | undefined {
    const before = this.#atCounters;
    const { covered } = this.#total;
    if (covered === before.covered) return undefined;
    this.#atCounters = { covered, ce: this.counters.ce };
    return (this.counters.ce - before.ce) / (covered - before.covered);
  }

  #learnGap(gapMs: number): void {
    if (this.#gapsMs.push(gapMs) > GAPS) this.#gapsMs.shift();
    const sorted = this.#gapsMs.toSorted((a, b) => a - b);
    this.intervalMs = Math.max(1, sorted[sorted.length >> 1]);
  }
}
