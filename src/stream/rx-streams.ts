import { SsrcMap } from '../collections/ssrc-map.js';
import { RxStream } from './rx-stream.js';

export const MAX_ACTIVE = 256;
/** Streams whose sender has left stay in the statistics, and can be taken up again. */
const LIMITS = { probation: 256, departed: 16 };

/** The SSRCs that send to us. Those that are not active are few, and the oldest makes room for a new one. */
export class RxStreams {
  readonly active = new SsrcMap<RxStream>();
  /** Oldest first. */
  readonly #others = new Map<number, RxStream>();
  readonly #counts = { probation: 0, departed: 0 };

  get(ssrc: number): RxStream | undefined {
    return this.active.get(ssrc) ?? this.#others.get(ssrc);
  }

  all(): RxStream[] {
    return [...this.#others.values(), ...this.active.values()];
  }

  /** The streams that the statistics show. */
  get shown(): RxStream[] {
    return this.all().filter(({ state }) => state !== 'probation');
  }

  /** Puts a new stream on probation. */
  add(ssrc: number): RxStream {
    const stream = new RxStream(ssrc);
    this.#setAside(stream, 'probation');
    return stream;
  }

  activate(stream: RxStream, now: number): void {
    this.forget(stream);
    if (stream.state === 'probation') stream.lastReportedAt = now;
    stream.state = 'active';
    stream.unproven = undefined;
    this.active.set(stream.ssrc, stream);
  }

  depart(stream: RxStream): void {
    this.active.delete(stream.ssrc);
    this.#setAside(stream, 'departed');
  }

  /** The stream to forget, where there is one too many. */
  get surplus(): RxStream | undefined {
    const state = (['probation', 'departed'] as const).find((each) => this.#counts[each] > LIMITS[each]);
    if (state) for (const stream of this.#others.values()) if (stream.state === state) return stream;
    return undefined;
  }

  forget({ ssrc, state }: RxStream): void {
    if (state !== 'active' && this.#others.delete(ssrc)) this.#counts[state]--;
  }

  #setAside(stream: RxStream, state: keyof typeof LIMITS): void {
    stream.state = state;
    this.#others.set(stream.ssrc, stream);
    this.#counts[state]++;
  }
}
