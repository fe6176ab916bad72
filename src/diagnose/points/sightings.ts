import { difference16, NEARBY } from '../../wire/serial.js';
import type { Point } from '../layers/point.js';
import { type CapturedPacket, MAX_USUAL_BYTES } from '../stream/captured-packet.js';
import { CapturedStream, type StreamSetting } from '../stream/captured-stream.js';
import { MIN_MARKS } from '../stream/feedback-audit.js';
import type { Path } from '../stream/path.js';
import { MIN_BURST_RATIO } from '../stream/segments.js';
import { type Journey, MAX_POINTS } from './journey.js';

/** How long packets wait for a new point to show whether it sees the same ones as another. */
const MAX_HELD = 64;
const MAX_HELD_MS = 1000;
const MAX_KNOWN_POINTS = 32;
/** Searching every datagram for a burst would double the work, so after these only a large one is searched. */
const PACKETS_SEARCHED = 200;

/** A stream's account, and the points that feed it: several where each sees a share, as in a bond or a failover. */
interface View {
  stream: CapturedStream;
  points: Point[];
  /** By sequence number, which of several points saw the packet. */
  seenBy?: Uint8Array;
}

export interface SightingsSetting extends Omit<StreamSetting, 'isInTotals'> {
  journey: Journey;
  /** Asks for room for one more account. */
  takeRoom(): boolean;
}

/** One SSRC on one path, sorted by point of capture so that no account has a packet twice. */
export class Sightings {
  readonly ssrc: number;
  readonly path: Path;
  readonly journey: Journey;
  hasBursts = false;

  readonly #setting: SightingsSetting;
  readonly #views: View[] = [];
  readonly #held: CapturedPacket[] = [];
  #packets = 0;
  #lastBytes = 0;

  constructor(ssrc: number, setting: SightingsSetting) {
    this.ssrc = ssrc;
    this.path = setting.path;
    this.journey = setting.journey;
    this.#setting = setting;
    this.path.trips.set(ssrc, []);
  }

  get streams(): CapturedStream[] {
    return this.#views.map(({ stream }) => stream);
  }

  /** Whether a datagram may be several of its packets. */
  mayBeBurst(bytes: number): boolean {
    const isLarge = bytes > MAX_USUAL_BYTES || bytes >= MIN_BURST_RATIO * this.#lastBytes;
    return isLarge || this.hasBursts || this.#packets < PACKETS_SEARCHED;
  }

  record(packet: CapturedPacket): void {
    this.#packets++;
    this.#lastBytes = packet.packetBytes;
    const view = this.#held.length === 0 ? this.#viewAt(packet.point) : undefined;
    if (view) {
      this.#give(view, packet);
      return;
    }
    const held = this.#held;
    held.push(packet.copy());
    while (held.length > 0 && this.#release(held.length >= MAX_HELD || packet.at - held[0].at > MAX_HELD_MS));
  }

  finish(): void {
    while (this.#held.length > 0) this.#release(true);
  }

  #viewAt(point: Point): View | undefined {
    for (const view of this.#views) if (view.points[0] === point) return view;
    return this.#views.find(({ points }) => points.some((known) => known.equals(point)));
  }

  /** Passes the oldest held packet on, unless it is too early to tell where it belongs. */
  #release(mustDecide: boolean): boolean {
    const [packet] = this.#held;
    const view = this.#viewAt(packet.point) ?? this.#admit(packet, mustDecide);
    if (!view) return false;
    this.#held.shift();
    this.#give(view, packet);
    return true;
  }

  #admit(first: CapturedPacket, mustDecide: boolean): View | undefined {
    const views = this.#views;
    if (views.reduce((sum, { points }) => sum + points.length, 0) >= MAX_KNOWN_POINTS) return views[0];
    const own = this.#held.filter(({ point }) => point.equals(first.point));
    const apart = views.filter((view) => !this.#overlaps(view, own));
    if (apart.length > 0 && !mustDecide) return undefined;

    const shared = apart.find((view) => this.#continues(view, own));
    const { streams } = this.journey;
    if (!shared && (views.length === 0 || (streams.length < MAX_POINTS && this.#setting.takeRoom()))) {
      const stream = new CapturedStream(first, { ...this.#setting, isInTotals: streams.length === 0 });
      this.journey.add(stream);
      views.push({ stream, points: [first.point] });
      return views.at(-1);
    }
    const view = shared ?? views[0];
    view.points.push(first.point);
    view.seenBy ??= new Uint8Array(MIN_MARKS);
    return view;
  }

  #heldFor({ points }: View): CapturedPacket[] {
    return this.#held.filter(({ point }) => points.some((known) => known.equals(point)));
  }

  #overlaps(view: View, own: readonly CapturedPacket[]): boolean {
    const waiting = new Set(this.#heldFor(view).map(({ sequence }) => sequence));
    return own.some(
      ({ sequence }) => waiting.has(sequence) || view.stream.audit.markOf(sequence) !== undefined,
    );
  }

  /** Whether the packets lie among or after the view's. If not, they are the same ones by another clock. */
  #continues(view: View, own: readonly CapturedPacket[]): boolean {
    const theirs = this.#heldFor(view);
    const latest = theirs.at(-1) ?? view.stream.last;
    const [first, middle, last] = [own[0], own[own.length >> 1], own[own.length - 1]];
    if (latest.at < middle.at && theirs.length < own.length / 2)
      return difference16(first.sequence, latest.sequence) > -NEARBY || first.at - latest.at > MAX_HELD_MS;
    const earliest = theirs[0] ?? latest;
    return (
      difference16(latest.sequence, first.sequence) >= -1 &&
      difference16(last.sequence, earliest.sequence) >= -1
    );
  }

  #give(view: View, packet: CapturedPacket): void {
    const { stream, points, seenBy } = view;
    if (seenBy) {
      const slot = packet.sequence % seenBy.length;
      const index = points.findIndex((known) => known.equals(packet.point)) & 0xff;
      if (seenBy[slot] !== index && stream.audit.markOf(packet.sequence) !== undefined) return;
      seenBy[slot] = index;
    }
    this.journey.record(stream, packet);
    if (view === this.#views[0]) this.path.sentRtp(packet, stream.counter.numbering);
  }
}
