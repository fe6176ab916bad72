import type { SessionCore } from '../../session/core.js';
import { firstReportedSsrc, senderSsrc } from '../../wire/ssrcs.js';
import type { SendStream } from '../send-stream.js';
import { Session } from '../session.js';
import type { SessionDriver } from '../session-driver.js';
import type { Route } from './route.js';
import type { UdpSessionOptions } from './udp-session.js';

/** Twice the sources that a session can have. */
const MAX_OFF_PORT = 512;

/** A session as its port knows it: the way to its peer, and the SSRCs that may show where that peer is. */
export class Call {
  readonly route: Route;
  readonly driver: SessionDriver;
  readonly session: Session;
  /** The stream that its last packet was sent on to, by a listener. The next will most likely go the same way. */
  relaysTo: SendStream | undefined;
  readonly anyRemotePort: boolean | undefined;
  readonly #takesAnyPeer: boolean;
  /** SSRCs that came first from another port of the peer's address. They are heard, but cannot move the peer. */
  #offPort: Set<number> | undefined;

  constructor(session: Session, route: Route, { anyRemotePort, remote }: UdpSessionOptions) {
    this.route = route;
    this.driver = Session.driverOf(session);
    this.session = session;
    this.anyRemotePort = anyRemotePort;
    this.#takesAnyPeer = remote === undefined;
  }

  get #core(): SessionCore {
    return this.driver.core;
  }

  get hasMembers(): boolean {
    return this.#core.context.members.size > 0;
  }

  /** It takes any peer, and has none. */
  get isVacant(): boolean {
    return this.#takesAnyPeer && !this.route.signalled && !this.hasMembers;
  }

  /** The SSRCs that RTP has come under. */
  get sources(): number[] {
    return this.#core.receiver.streams.active.values().map(({ ssrc }) => ssrc);
  }

  hasMember(ssrc: number): boolean {
    return this.#core.context.members.get(ssrc) !== undefined;
  }

  /** Whether a packet is under an SSRC that RTP has come from, or reports on one of the session's own. */
  isFromPeer(datagram: Buffer, isRtcp: boolean): boolean {
    const [sender, reported] = [
      senderSsrc(datagram, isRtcp),
      isRtcp ? firstReportedSsrc(datagram) : undefined,
    ];
    return (
      (sender !== undefined && this.#hasSource(sender)) ||
      (reported !== undefined && this.#core.sender.streams.inUse.has(reported))
    );
  }

  /** Before a packet from another port of the peer's address is received. */
  noteOffPort(ssrc: number): void {
    if (this.#hasSource(ssrc)) return;
    this.#offPort ??= new Set();
    if (this.#offPort.size >= MAX_OFF_PORT)
      for (const each of this.#offPort) if (!this.#hasSource(each)) this.#offPort.delete(each);
    this.#offPort.add(ssrc);
  }

  hearsOffPort(ssrc: number): boolean {
    return this.#offPort?.has(ssrc) === true && this.#hasSource(ssrc);
  }

  /** Such an SSRC may move the peer only when it is all that is left of one that has started over. */
  mayMovePeer(ssrc: number): boolean {
    const offPort = this.#offPort;
    return (
      !offPort?.has(ssrc) ||
      (this.route.signalled === undefined && this.sources.every((each) => offPort.has(each)))
    );
  }

  movedPeer(ssrc: number): void {
    this.#offPort?.delete(ssrc);
  }

  #hasSource(ssrc: number): boolean {
    return this.#core.receiver.streams.active.has(ssrc);
  }
}
