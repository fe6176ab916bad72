import type { UsabilityLimits } from '../../breaker/types.js';
import type { Datagram } from '../layers/datagram.js';
import { type Flow, flowKey, reverseFlow, reverseHosts } from '../layers/flow.js';
import { Journey, MAX_POINTS } from '../points/journey.js';
import { Sightings } from '../points/sightings.js';
import { RecentMap } from '../recent-map.js';
import type { Timeline } from '../report/timeline.js';
import type { CapturedPacket } from '../stream/captured-packet.js';
import type { InspectedStream } from '../stream/inspected-stream.js';
import { MAX_STREAMS_PER_PATH, Path } from '../stream/path.js';
import { Candidates } from './candidates.js';
import { HostPair } from './host-pair.js';
import { SipFormats } from './sip.js';

export const MAX_STREAMS = 8192;
const MAX_HOST_PAIRS = 32_768;
const SHORTCUTS = 1 << 16;
const PACKETS_TO_CONFIRM = 3;
const PACKETS_TO_CONFIRM_ON_KNOWN_PATH = 2;

export interface AnalysisOptions {
  /** Leaves out every other stream. */
  ssrc?: number;
  usability?: UsabilityLimits;
  timeline?: Timeline;
}

const ssrcKey = (ssrc: number): string => String.fromCharCode(ssrc >>> 16, ssrc & 0xffff);

/** A NAT changes one end of a flow, and leaves the other. */
function endKeys({ hosts, sourcePort, destinationPort }: Flow, ssrc: number): string[] {
  const half = hosts.length / 2;
  return [`<${hosts.slice(0, half)}${sourcePort} ${ssrc}`, `>${hosts.slice(half)}${destinationPort} ${ssrc}`];
}

/** The streams of a capture, and the ways to find them from RTP and from RTCP. */
export class StreamTable {
  readonly candidates = new Candidates();
  readonly sip = new SipFormats();
  /** Packets that found no room for their stream. */
  refusedPackets = 0;

  readonly #options: AnalysisOptions;
  readonly #streams: Sightings[] = [];
  readonly #byHosts = new Map<string, HostPair>();
  readonly #byEnd = new Map<string, Sightings>();
  /** Streams by a hash, which spares nearly every packet the making of a key. */
  readonly #shortcuts = new Array<{ ssrc: number; flowWords: number[]; stream: Sightings } | undefined>(
    SHORTCUTS,
  );
  /** Who has sent anything to whom. */
  readonly #hostPairs = new RecentMap<string, true>(MAX_HOST_PAIRS);
  #furtherAccounts = 0;

  constructor(options: AnalysisOptions) {
    this.#options = options;
  }

  find(datagram: Datagram, { ssrc }: CapturedPacket): Sightings | undefined {
    const slot =
      (31 * (31 * datagram.sourcePort + datagram.destinationPort) + (ssrc ^ (ssrc >>> 16))) & (SHORTCUTS - 1);
    const likely = this.#shortcuts[slot];
    if (likely?.ssrc === (ssrc | 0) && datagram.isOf(likely.flowWords)) return likely.stream;
    const stream = this.#byHosts.get(datagram.hosts)?.streamAt(datagram, ssrc);
    if (stream) this.#shortcuts[slot] = { ssrc: ssrc | 0, flowWords: datagram.flowWords, stream };
    return stream;
  }

  between({ hosts }: Flow): HostPair | undefined {
    return this.#byHosts.get(hosts);
  }

  /** For a packet of no known stream, of any protocol. */
  noteHosts(hosts: string): void {
    this.#hostPairs.set(hosts, true);
  }

  /** For RTP of no known stream. */
  consider(flow: Flow, packet: CapturedPacket): void {
    const { ssrc = packet.ssrc, usability, timeline } = this.#options;
    this.noteHosts(flow.hosts);
    if (packet.ssrc !== ssrc) return;
    const key = flowKey(flow) + ssrcKey(ssrc);
    const known = this.#pathOf(flow);
    const held = this.candidates.meet(
      key,
      packet,
      known ? PACKETS_TO_CONFIRM_ON_KNOWN_PATH : PACKETS_TO_CONFIRM,
    );
    if (!held) return;
    if (this.#streams.length >= MAX_STREAMS || (known?.trips.size ?? 0) >= MAX_STREAMS_PER_PATH) {
      this.refusedPackets += held.length;
      return;
    }
    const ends = endKeys(flow, ssrc);
    const stream = new Sightings(ssrc, {
      path: known ?? new Path(flow, this.#pathOf(reverseFlow(flow)), usability),
      formats: this.sip.between(flow.sourcePort, flow.destinationPort),
      timeline,
      journey: this.#journeyAcrossNat(ends, held) ?? new Journey(),
      takeRoom: () => this.#furtherAccounts++ < MAX_STREAMS,
    });
    const pair = this.between(flow) ?? new HostPair();
    this.#byHosts.set(flow.hosts, pair);
    pair.add(stream);
    this.#streams.push(stream);
    for (const end of ends) this.#byEnd.set(end, stream);
    for (const each of held) stream.record(each);
  }

  /** In order of their start, and a stream's points of capture together. */
  results(): InspectedStream[] {
    const streams = this.#streams;
    for (const { path } of streams) {
      const back = reverseHosts(path.flow.hosts);
      // On one host, the sender's own packets are no sign of the receiver.
      path.isHeardBack ||=
        back === path.flow.hosts
          ? this.#pathOf(reverseFlow(path.flow)) !== undefined
          : this.#byHosts.has(back) || this.#hostPairs.get(back) === true;
    }
    for (const stream of streams) stream.finish();
    return [...new Set(streams.map(({ journey }) => journey))]
      .map((journey) => journey.results())
      .sort(([a], [b]) => a.startMs - b.startMs)
      .flat();
  }

  #pathOf(flow: Flow): Path | undefined {
    return this.between(flow)?.pathAt(flow);
  }

  /** That of a stream with one end in common, which had these packets a hop earlier or later. */
  #journeyAcrossNat(ends: readonly string[], held: readonly CapturedPacket[]): Journey | undefined {
    const [{ point, hopLimit }] = held;
    return ends
      .map((end) => this.#byEnd.get(end)?.journey)
      .find(
        (journey) =>
          journey &&
          journey.streams.length < MAX_POINTS &&
          journey.streams.every(({ first }) => !first.point.equals(point)) &&
          journey.streams.some(
            ({ first, audit }) =>
              first.hopLimit !== hopLimit &&
              held.some(({ sequence }) => audit.markOf(sequence) !== undefined),
          ),
      );
  }
}
