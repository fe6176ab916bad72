import { SsrcMap } from '../collections/ssrc-map.js';
import { codedError, invalidArgument } from '../errors.js';
import type { Path } from '../path/path.js';
import type { StreamOptions } from './stream-options.js';
import { type TxRules, TxStream } from './tx-stream.js';

const MAX_STREAMS = 64;
/** The numbering of this many closed streams is kept, and the latest of them stay in the statistics. */
const MAX_CLOSED = 256;
const MAX_CLOSED_IN_STATS = 16;

const RTX_RULES: TxRules = { hasController: false, hasBreakers: false, maxQueueMs: undefined };

export const randomUint32 = (random: () => number): number => Math.floor(random() * 2 ** 32);

export interface TxStreamsOptions extends TxRules {
  readonly ssrc: number;
  random(): number;
  /** Whether somebody else uses it. */
  isTaken(ssrc: number): boolean;
  /** An SSRC has come into use, or gone out of it. */
  onUse(ssrc: number, isUsed: boolean): void;
}

/** A session's own SSRCs: which are in use, and what each keeps between its streams. */
export class TxStreams {
  /** The SSRC of our reports. */
  reportSsrc: number;
  /** Those that the peer may report on: the open streams, their RTX, and a closed one under `reportSsrc`. */
  readonly inUse = new SsrcMap<TxStream>();
  /** The application's streams, in the order of their coming. */
  open: readonly TxStream[] = [];
  /** How often a collision has made us give up an SSRC. */
  renames = 0;
  /** Oldest first. */
  #closed: Map<number, TxStream> | undefined;
  #shownClosed: readonly TxStream[] = [];
  /** RTX SSRCs that signalling gave, and a collision took. */
  #lostRtx: Set<number> | undefined;
  readonly #path: Path;
  readonly #options: TxStreamsOptions;

  constructor(path: Path, options: TxStreamsOptions) {
    this.reportSsrc = options.ssrc;
    this.#path = path;
    this.#options = options;
  }

  isOwn(ssrc: number): boolean {
    return ssrc === this.reportSsrc || this.inUse.has(ssrc);
  }

  /** One of the application's that is open. */
  get(ssrc: number): TxStream | undefined {
    const stream = this.inUse.get(ssrc);
    return stream && this.open.includes(stream) ? stream : undefined;
  }

  closedUnder(ssrc: number): TxStream | undefined {
    return this.#closed?.get(ssrc);
  }

  /** The streams that the statistics show. */
  get shown(): TxStream[] {
    return [...this.#shownClosed, ...this.open];
  }

  /** Throws unless a stream can be added. */
  ssrcFor({ ssrc: wanted }: StreamOptions): number {
    const ssrc = wanted ?? (this.get(this.reportSsrc) ? this.#freeSsrc() : this.reportSsrc);
    if ((this.inUse.get(ssrc)?.state ?? 'closed') !== 'closed')
      throw invalidArgument('ssrc', 'one that no other stream of the session has', ssrc);
    if (this.open.length >= MAX_STREAMS)
      throw codedError('ERR_TOO_MANY_STREAMS', `A session sends ${MAX_STREAMS} streams at most; close one`);
    return ssrc;
  }

  add(ssrc: number, options: Readonly<StreamOptions>): TxStream {
    const stream = this.#create(ssrc, options, this.#options, options.firstSequence);
    this.open = [...this.open, stream];
    return stream;
  }

  close(stream: TxStream): void {
    stream.close();
    this.open = this.open.filter((each) => each !== stream);
    this.#keepClosed(stream);
  }

  /** Undefined for a stream that signalling has given no SSRC for its retransmissions. */
  rtxOf(media: TxStream, signalled: Record<number, number> | undefined): TxStream | undefined {
    const ssrc = signalled ? signalled[media.ssrc] : (media.rtx?.ssrc ?? this.#freeSsrc());
    if (ssrc !== undefined && media.rtx && this.inUse.get(ssrc) === media.rtx) return media.rtx;
    if (ssrc === undefined || this.isOwn(ssrc) || this.#lostRtx?.has(ssrc)) return undefined;
    // The one that it has may be its predecessor's, and closed.
    if (media.rtx && this.inUse.get(media.rtx.ssrc) === media.rtx) this.#keepNumbering(media.rtx);
    media.rtx = this.#create(ssrc, media.options, RTX_RULES);
    return media.rtx;
  }

  /** Gives up an SSRC, and tells the one that takes its place. */
  rename(ssrc: number): number {
    const newSsrc = this.#freeSsrc();
    this.renames++;
    const stream = this.inUse.get(ssrc);
    const media = stream && this.open.find(({ rtx }) => rtx === stream);
    if (ssrc === this.reportSsrc) this.reportSsrc = newSsrc;
    if (stream) this.#retire(stream);
    if (media) {
      media.rtx = undefined;
      // Signalling names one for each stream, so that there are no more to remember than streams.
      const kept = [...(this.#lostRtx ?? [])].slice(1 - MAX_STREAMS);
      this.#lostRtx = new Set([...kept, ssrc]);
    } else if (stream && stream.state !== 'closed') {
      const first = stream.history.numbers > 0 ? 0 : (stream.options.firstSequence ?? this.#firstSequence());
      this.#keepClosed(stream.moveTo(this.#path.open(newSsrc), first));
      this.#use(stream);
    }
    return newSsrc;
  }

  /** It goes on with the numbering of any stream that has had the SSRC. */
  #create(ssrc: number, options: Readonly<StreamOptions>, rules: TxRules, firstSequence?: number): TxStream {
    const before = this.closedUnder(ssrc);
    const stream = new TxStream(options, before?.sent ?? this.#path.open(ssrc), rules);
    if (before) stream.takeOver(before);
    stream.numbering.begin(firstSequence ?? (stream.history.numbers > 0 ? undefined : this.#firstSequence()));
    this.#closed?.delete(ssrc);
    this.#shownClosed = this.#shownClosed.filter((each) => each !== before);
    this.#use(stream);
    return stream;
  }

  #keepClosed(stream: TxStream): void {
    if (stream.rtx && this.inUse.get(stream.rtx.ssrc) === stream.rtx) this.#keepNumbering(stream.rtx);
    this.#keepNumbering(stream);
    this.#shownClosed = [...this.#shownClosed, stream].slice(-MAX_CLOSED_IN_STATS);
  }

  #keepNumbering(stream: TxStream): void {
    // The session's own SSRC says no BYE, so reports on it go on.
    if (stream.ssrc !== this.reportSsrc) this.#retire(stream);
    this.#closed ??= new Map();
    if (this.#closed.set(stream.ssrc, stream).size > MAX_CLOSED)
      this.#closed.delete([...this.#closed.keys()].find((ssrc) => ssrc !== this.reportSsrc) as number);
  }

  #use(stream: TxStream): void {
    if (!this.inUse.has(stream.ssrc)) this.#options.onUse(stream.ssrc, true);
    this.inUse.set(stream.ssrc, stream);
    this.#path.streams.set(stream.ssrc, stream.sent);
  }

  #retire(stream: TxStream): void {
    const { ssrc, history } = stream;
    if (this.inUse.get(ssrc) !== stream) return;
    history.release();
    this.inUse.delete(ssrc);
    this.#path.streams.delete(ssrc);
    this.#options.onUse(ssrc, false);
  }

  #freeSsrc(): number {
    let ssrc = randomUint32(this.#options.random);
    while (this.isOwn(ssrc) || this.#closed?.has(ssrc) || this.#options.isTaken(ssrc))
      ssrc = (ssrc + 1) >>> 0;
    return ssrc;
  }

  /** In the lower half, so that SRTP's rollover count is not in doubt from the start (RFC 3711 §3.3.1). */
  #firstSequence(): number {
    return Math.floor(this.#options.random() * 0x8000);
  }
}
