import { Evidence } from '../breaker/evidence.js';
import { FrameMeter } from '../breaker/frame-meter.js';
import type { BreakerName } from '../breaker/types.js';
import { Usage } from '../path/capacity.js';
import type { Departure, StreamHistory } from '../path/history.js';
import type { SentStream } from '../path/sent-stream.js';
import { StreamQueue } from '../path/stream-queue.js';
import { isStaticAudioType, looksLikeAudio } from '../wire/clock-rates.js';
import { ntpTime } from '../wire/ntp.js';
import type { Packet } from '../wire/packet.js';
import type { SenderReport } from '../wire/rtcp/types.js';
import { difference32 } from '../wire/serial.js';
import { KeyframeDemand } from './keyframe-demand.js';
import type { KeptPacket, ResendStore } from './resend-store.js';
import type { StreamOptions } from './stream-options.js';
import { TxNumbering } from './tx-numbering.js';

/** G under rate control: an encoder takes about a second to follow a new target (RFC 8083 §3). */
const CONTROLLED_FRAME_GROUP = 50;
const TELL_CHANGE = 0.02;
const ON_TIME_MS = 1;
/** A frame that is later than this follows a pause. */
const MAX_HELD_UP_MS = 1000;
/** Unless a newer frame has overtaken it. */
const MAX_OVERTAKEN_MS = 10_000;
const MAX_LATE_FRAMES = 5;

/** A packet to send: one that the stream numbers as it leaves, one that keeps its own number, or a copy. */
export type Outgoing =
  | { readonly kind: 'new' | 'forwarded'; readonly packet: Packet }
  | { readonly kind: 'resend'; readonly packet: Packet; readonly kept: KeptPacket };

/** The same for all of a session's streams. */
export interface TxRules {
  readonly hasController: boolean;
  readonly hasBreakers: boolean;
  readonly maxQueueMs: number | undefined;
}

/** One outgoing SSRC. Its retransmissions, where they have an SSRC of their own, are another such stream. */
export class TxStream {
  // What every packet touches comes first, to share the processor's cache lines.
  /** A stream is held by signalling, and stopped by a breaker. Only an active one sends. */
  state: 'active' | 'held' | 'stopped' | 'closed' = 'active';
  history: StreamHistory;
  numbering: TxNumbering;
  meter: FrameMeter;
  /** Audio has none, and neither has any stream without a controller. */
  queue: StreamQueue<Outgoing> | undefined;
  /** With repair. */
  store: ResendStore | undefined;
  /** It slows down when the controller says so. */
  isAdaptive: boolean;
  /** Audio of a dynamic type, which is taken to be adaptive once the application listens for its target. */
  readonly mayAdapt: boolean;
  readonly clockRate: number;
  payloadBytes = 0;
  headerBytes = 0;
  /** The last two, as signed numbers. A key press repeats its timestamp amid the audio (RFC 4733 §2.5.1.2). */
  #timestamp = 0;
  #timestampBefore = 0;
  #frames = 0;
  /** A recent frame's timestamp, and when that frame was handed over. Sender reports count on from there. */
  #anchor = 0;
  #anchorRate = 0;
  #lateFrames = 0;
  anchorAt = 0;

  readonly options: Readonly<StreamOptions>;
  readonly isAudio: boolean;
  readonly priority: number;
  sent: SentStream;
  evidence: Evidence | undefined;
  rtx: TxStream | undefined;
  readonly usage = new Usage();
  /** A stream must not go back and forth between the two forms (RFC 8285 §4.1.2). */
  hasTwoByteExtensions = false;
  maxBitsPerSecond: number;
  targetBitsPerSecond: number;
  stoppedBy: BreakerName | null = null;
  /** When a stopped stream's hold-off ends. */
  restartableAt = 0;
  /** Like the counts of bytes, these go on when a new stream takes the SSRC. */
  discarded = 0;
  waitedMs = 0;
  nacks = 0;
  resent = 0;
  readonly #rules: TxRules;
  /** What it is when it runs, which a stop does not change. */
  #runningState: 'active' | 'held' = 'active';
  /** The target that the application last heard of. */
  #toldBitsPerSecond = 0;
  #keyframes: KeyframeDemand | undefined;

  constructor(options: Readonly<StreamOptions>, sent: SentStream, rules: TxRules) {
    const { kind, adaptive, payloadType, clockRate } = options;
    this.options = options;
    this.#rules = rules;
    this.clockRate = clockRate;
    this.priority = options.priority ?? 1;
    this.isAudio = kind ? kind === 'audio' : looksLikeAudio(payloadType, clockRate);
    this.isAdaptive = adaptive ?? !this.isAudio;
    this.mayAdapt = adaptive === undefined && this.isAudio && !isStaticAudioType(payloadType);
    this.targetBitsPerSecond = this.maxBitsPerSecond = options.maxBitsPerSecond ?? Infinity;
    this.sent = sent;
    this.history = sent.history;
    this.numbering = new TxNumbering(this.history);
    this.meter = this.#newMeter();
    this.evidence = this.#newEvidence();
    this.#emptyQueue();
  }

  /** Only a collision changes it. */
  get ssrc(): number {
    return this.history.ssrc;
  }

  get isRunning(): boolean {
    return this.state === 'active' || this.state === 'held';
  }

  get group(): string | undefined {
    return this.options.group;
  }

  get followedBitsPerSecond(): number | undefined {
    return this.#rules.hasController && this.isAdaptive ? this.targetBitsPerSecond : undefined;
  }

  get keyframes(): KeyframeDemand {
    this.#keyframes ??= new KeyframeDemand();
    return this.#keyframes;
  }

  /** A frame was discarded, and the encoder has not been asked for a keyframe since. */
  get owesKeyframe(): boolean {
    return this.#keyframes?.isOwed === true;
  }

  hold(isHeld: boolean): void {
    this.#runningState = isHeld ? 'held' : 'active';
    if (this.isRunning && this.state !== this.#runningState) this.#enter(this.#runningState);
  }

  stop(breaker: BreakerName, restartableAt: number): void {
    this.stoppedBy = breaker;
    this.restartableAt = restartableAt;
    this.targetBitsPerSecond = 0;
    this.#enter('stopped');
  }

  /** The breakers start afresh. */
  restart(): void {
    this.stoppedBy = null;
    this.meter = this.#newMeter();
    this.evidence = this.#newEvidence();
    this.forgetTold();
    this.#enter(this.#runningState);
  }

  close(): void {
    this.#enter('closed');
  }

  /** Goes on where another stream of the same SSRC has left off. */
  takeOver(before: TxStream): void {
    this.#goOnFrom(before);
    if (before.stoppedBy === null && this.evidence && this.#rules.hasBreakers)
      this.evidence.isReduced = false;
    else this.evidence = this.#newEvidence();
  }

  /** After a collision: its numbers go on under a new SSRC. Gives a closed stream that keeps what the old one has had. */
  moveTo(sent: SentStream, firstSequence: number): TxStream {
    const left = new TxStream(this.options, this.sent, this.#rules);
    left.#goOnFrom(this);
    left.targetBitsPerSecond = this.targetBitsPerSecond;
    left.stoppedBy = this.stoppedBy;
    left.close();
    const fresh = new TxStream(this.options, sent, this.#rules);
    const { numbers, highest } = this.history;
    fresh.numbering.begin(numbers > 0 ? (highest + 1) & 0xffff : firstSequence, this.numbering.offset);
    Object.assign(this, fresh.#ssrcState);
    this.meter = fresh.meter;
    this.store = undefined;
    this.queue?.dropResends();
    return left;
  }

  /** True if the application is to hear of it. */
  setTarget(bitsPerSecond: number): boolean {
    this.targetBitsPerSecond = bitsPerSecond;
    const told = this.#toldBitsPerSecond;
    if (bitsPerSecond === Infinity) this.forgetTold();
    if (bitsPerSecond === Infinity || Math.abs(bitsPerSecond - told) < TELL_CHANGE * told) return false;
    this.#toldBitsPerSecond = bitsPerSecond;
    return true;
  }

  /** The next target is told, whatever it is. */
  forgetTold(): void {
    this.#toldBitsPerSecond = 0;
  }

  /** Call it before the history has the packet. `plainBytes` is its size as it leaves, without SRTP's tag. */
  record(packet: Packet, plainBytes: number, departure: Departure): void {
    const timestamp = packet.timestamp | 0;
    this.payloadBytes += packet.payloadBytes;
    this.headerBytes += plainBytes - packet.payloadBytes;
    this.meter.record(timestamp, departure);
    // Only new media says what time it is.
    if (departure.sequence <= this.history.highest || (timestamp === this.#timestamp && this.#frames > 0))
      return;
    const isRepeated = this.#frames++ > 1 && timestamp === this.#timestampBefore;
    this.#timestampBefore = this.#timestamp;
    this.#timestamp = timestamp;
    if (isRepeated) return;
    const { clockRate } = this;
    const aheadMs = (1000 * difference32(timestamp, this.#anchor)) / clockRate;
    const lateMs = packet.at - this.anchorAt - aheadMs;
    // A frame that was held up on its way here says nothing of the time, unless those after it agree.
    const isHeldUp =
      clockRate === this.#anchorRate &&
      lateMs > ON_TIME_MS &&
      lateMs < (aheadMs < 0 ? MAX_OVERTAKEN_MS : MAX_HELD_UP_MS);
    if (isHeldUp && this.#lateFrames++ < MAX_LATE_FRAMES) return;
    this.#lateFrames = 0;
    this.#anchor = timestamp;
    this.anchorAt = packet.at;
    this.#anchorRate = clockRate;
  }

  /** A packet is about to be sent again: as `rtx` on the retransmission stream, or else as it was. */
  recordResend(kept: KeptPacket, rtx: Packet | undefined, now: number): void {
    kept.resentAt = now;
    this.resent++;
    if (rtx) this.history.rtxBytes += rtx.packetBytes;
    else this.history.repair(kept.sequence);
  }

  senderReport(epochMs: number, now: number): SenderReport {
    const { ntpSeconds, ntpFraction } = ntpTime(epochMs + now);
    return {
      type: 'sr',
      ssrc: this.ssrc,
      ntpSeconds,
      ntpFraction,
      rtpTimestamp: (this.#anchor + Math.round(((now - this.anchorAt) * this.#anchorRate) / 1000)) >>> 0,
      packetCount: this.history.packets >>> 0,
      octetCount: this.payloadBytes >>> 0,
      reports: [],
    };
  }

  /** What is queued or kept does not outlast a change of state. */
  #enter(state: TxStream['state']): void {
    if (this.queue && this.queue.mediaAt < Infinity) this.keyframes.isOwed = true;
    this.state = state;
    this.store = undefined;
    this.#emptyQueue();
  }

  #emptyQueue(): void {
    const isPaced = this.#rules.hasController && !this.isAudio && this.state === 'active';
    this.queue = isPaced ? new StreamQueue(this.#rules.maxQueueMs) : undefined;
    if (this.queue) this.queue.priority = this.priority;
  }

  #newMeter(): FrameMeter {
    const { frameIntervalMs, frameGroupSize = this.#rules.hasController ? CONTROLLED_FRAME_GROUP : 1 } =
      this.options;
    return new FrameMeter({ frameIntervalMs, frameGroupSize });
  }

  #newEvidence(): Evidence | undefined {
    return this.#rules.hasBreakers ? new Evidence(this.sent) : undefined;
  }

  /** All that belongs to the SSRC, and so outlasts a stream. */
  get #ssrcState() {
    const { history, sent, numbering, evidence, rtx } = this;
    const { payloadBytes, headerBytes, discarded, waitedMs, nacks, resent } = this;
    const counts = { payloadBytes, headerBytes, discarded, waitedMs, nacks, resent };
    return { history, sent, numbering, evidence, rtx, ...counts };
  }

  #goOnFrom(from: TxStream): void {
    Object.assign(this, from.#ssrcState);
    this.hasTwoByteExtensions = from.hasTwoByteExtensions;
    this.#timestamp = from.#timestamp;
    this.#timestampBefore = from.#timestampBefore;
    this.#frames = from.#frames;
    this.#anchor = from.#anchor;
    this.anchorAt = from.anchorAt;
    this.#anchorRate = from.#anchorRate;
  }
}
