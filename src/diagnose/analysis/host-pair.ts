import type { Flow } from '../layers/flow.js';
import type { Sightings } from '../points/sightings.js';
import type { Path } from '../stream/path.js';

type Ports = Omit<Flow, 'hosts'>;

/** `below` is 1 to get from RTCP on ports of its own to the RTP beside it (RFC 3550 §11). */
const keyOf = ({ sourcePort, destinationPort }: Ports, below = 0): number =>
  ((sourcePort - below) << 16) | ((destinationPort - below) & 0xffff);

/** The RTP that goes from one host to another. */
export class HostPair {
  readonly #byPorts = new Map<number, { path: Path; streams: Map<number, Sightings> }>();
  /** The newest stream of each SSRC, for RTCP whose ports tell nothing. */
  readonly #newest = new Map<number, Sightings>();

  add(stream: Sightings): void {
    const { path, ssrc } = stream;
    const entry = this.#byPorts.get(keyOf(path.flow)) ?? { path, streams: new Map() };
    this.#byPorts.set(keyOf(path.flow), entry);
    entry.streams.set(ssrc, stream);
    this.#newest.set(ssrc, stream);
  }

  pathAt(ports: Ports, below = 0): Path | undefined {
    return this.#byPorts.get(keyOf(ports, below))?.path;
  }

  streamAt(ports: Ports, ssrc: number, below = 0): Sightings | undefined {
    return this.#byPorts.get(keyOf(ports, below))?.streams.get(ssrc);
  }

  /** The path of the RTP that goes the same way as this RTCP. */
  pathBeside(rtcp: Ports): Path | undefined {
    return this.pathAt(rtcp) ?? this.pathAt(rtcp, 1);
  }

  streamBeside(rtcp: Ports, ssrc: number): Sightings | undefined {
    return this.streamAt(rtcp, ssrc) ?? this.streamAt(rtcp, ssrc, 1) ?? this.#newest.get(ssrc);
  }
}
