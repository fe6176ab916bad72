import { Breakers } from '../breaker/breakers.js';
import { checkStreamOptions } from '../breaker/frame-meter.js';
import { type RtcpIntervals, settingsFrom } from '../breaker/settings.js';
import type {
  BreakerLevels,
  BreakerOptions,
  BreakerStreamOptions,
  BreakerVerdict,
} from '../breaker/types.js';
import { SsrcMap } from '../collections/ssrc-map.js';
import { checkInteger, checkNumber, invalidArgument } from '../errors.js';
import { Path } from '../path/path.js';
import { parseRtcp } from '../wire/rtcp/index.js';
import { RtpHeader } from '../wire/rtp.js';
import { ObservedStream } from './observed-stream.js';

/** The breakers look up only the packet that a report ends at, which is a round trip old. */
const KEEP_MS = 2000;

interface Endpoint {
  address: string;
  port?: number;
}

export interface CircuitBreakerOptions extends BreakerOptions, RtcpIntervals {
  /**
   * Where the peer's RTCP comes from, spelled as your socket spells it; any port, if none is given. `receivedRtcp`
   * then needs its `from`, and ignores every other source.
   */
  peer?: Endpoint;
}

const header = new RtpHeader();

/** The RTP circuit breakers (RFC 8083) for the streams sent on one 5-tuple. It does no I/O and reads no clock. */
export class CircuitBreaker {
  readonly #path = new Path({ marginMs: KEEP_MS, keepMs: KEEP_MS });
  readonly #streams = new SsrcMap<ObservedStream>();
  readonly #breakers: Breakers;
  readonly #peer: Endpoint | undefined;

  constructor(options: CircuitBreakerOptions = {}) {
    this.#breakers = new Breakers(settingsFrom(options), this.#path, this.#streams);
    this.#peer = options.peer === undefined ? undefined : checkEndpoint('peer', options.peer);
  }

  /** Only needed to give a stream options, or to start a stopped one afresh: `sentRtp` adds the others. */
  addStream(ssrc: number, options: BreakerStreamOptions = {}): void {
    checkStreamOptions(options);
    const stream = new ObservedStream(this.#path, checkInteger('ssrc', ssrc, 0, 0xffffffff), options);
    if (this.#streams.get(ssrc)?.state === 'stopped') this.#breakers.beforeRestart();
    this.#streams.set(ssrc, stream);
  }

  removeStream(ssrc: number): void {
    this.#path.streams.delete(checkInteger('ssrc', ssrc, 0, 0xffffffff));
    this.#streams.delete(ssrc);
  }

  /** Call it for every RTP or SRTP packet sent. It reads only the fixed header and the length. */
  sentRtp(packet: Uint8Array, now: number): void {
    header.at = checkNumber('now', now, 0);
    if (!this.#streams.forPacket(header.readOwn(packet))) this.addStream(header.ssrc);
    const stream = this.#streams.forPacket(header) as ObservedStream;
    const departure = stream.observe(header);
    this.#breakers.rtcpTimeout.sending(departure);
    this.#path.record(stream.history, departure);
  }

  /**
   * Call it for every RTCP datagram sent, before encryption. The round trip is measured from its SRs, and the
   * congestion breaker cannot trip without one.
   */
  sentRtcp(datagram: Uint8Array, now: number): void {
    this.#path.roundTrips.sent(parseRtcp(datagram).packets, checkNumber('now', now, 0));
  }

  /** Call it for every RTCP datagram received, after decryption. Malformed parts are passed over. */
  receivedRtcp(datagram: Uint8Array, now: number, from?: Endpoint): BreakerVerdict[] {
    checkNumber('now', now, 0);
    if (this.#peer) {
      const { address, port } = checkEndpoint('from, with the peer option,', from);
      if (address !== this.#peer.address || port !== (this.#peer.port ?? port)) return [];
    }
    const { packets } = parseRtcp(datagram);
    const verdicts = this.#breakers.judge(this.#path.read(packets, [], now), now)?.verdicts ?? [];
    this.#path.forgetLeavers(packets);
    return this.#obey(verdicts);
  }

  /** When `poll` may next have something to say. Infinity while nothing is sent. */
  get nextDeadline(): number {
    return this.#breakers.rtcpTimeout.deadline;
  }

  /** Checks the RTCP timeout. Call it at `nextDeadline`, or simply every second. */
  poll(now: number): BreakerVerdict[] {
    return this.#obey(this.#breakers.poll(checkNumber('now', now, 0)).verdicts);
  }

  /** How close each breaker is to tripping, for the worst stream and receiver, or for one stream. */
  levels(now: number, ssrc?: number): BreakerLevels {
    return this.#breakers.levels(checkNumber('now', now, 0), ssrc);
  }

  #obey(verdicts: BreakerVerdict[]): BreakerVerdict[] {
    for (const { action, ssrcs } of verdicts)
      for (const ssrc of action === 'stop' ? ssrcs : [])
        (this.#streams.get(ssrc) as ObservedStream).state = 'stopped';
    return verdicts;
  }
}

function checkEndpoint(name: string, endpoint: Endpoint | undefined): Endpoint {
  const { address, port } = endpoint ?? {};
  if (typeof address === 'string' && (port === undefined || Number.isInteger(port))) return { address, port };
  throw invalidArgument(name, 'an object with an address and a port', endpoint);
}
