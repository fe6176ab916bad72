import type { TimeoutCause } from '../../breaker/types.js';
import type { Ecn, EcnMode } from '../../marks.js';
import type { Clock } from '../../session/clock.js';
import type { OwnLoad, Transport } from '../../session/transport.js';
import type { BatchSocket, Peer } from '../../socket/batch/socket.js';
import { Leg } from './leg.js';
import type { PortSockets } from './port-sockets.js';

/** With no RTCP for this long from a peer whose RTCP port we guessed, it may well multiplex. */
const GUESS_PATIENCE_MS = 5000;
/** For this long after a latch or an offer, a source that falls silent may have been the wrong one. */
const SETTLING_MS = 10_000;

export interface RouteOptions {
  clock: Clock;
  rtcpMux: boolean | undefined;
  latch: boolean;
  onSsrc(ssrc: number, isKnown: boolean): void;
  onClose(): void;
}

/** Where a peer listens. Without `rtcp`, that is left to the route. */
export interface Endpoints {
  rtp: Peer;
  rtcp: Peer | undefined;
}

/** How a datagram that the session has accepted came. */
export interface Arrival {
  socket: BatchSocket;
  from: Peer;
  localAddress: string | undefined;
  isRtcp: boolean;
  at: number;
}

/** One session's way through a port's sockets to its peer. */
export class Route implements Transport {
  rtp: Leg | undefined;
  rtcp: Leg | undefined;
  path: string | undefined;
  /** What the application gave. Undefined for a peer that came from the network, and so may be forged. */
  signalled: Endpoints | undefined;
  /** Signalling has said that nothing is to be sent to the peer. */
  isSuspended = false;
  /** When media last came that may be the peer's, from where we do not send. */
  lastElsewhereAt = -Infinity;
  peerEpoch = 0;

  readonly #sockets: PortSockets;
  readonly #options: RouteOptions;
  /** When the RTCP port was guessed. Infinity if it is known. */
  #guessedAt = Infinity;
  #settlesAt = -Infinity;
  /** The RTCP bytes that an address from the network may still be sent, so that we amplify nothing. */
  #credit = 0;

  constructor(sockets: PortSockets, options: RouteOptions) {
    this.#sockets = sockets;
    this.#options = options;
  }

  get ecnMode(): EcnMode | undefined {
    return this.#sockets.rtp.ecnMode;
  }

  get ownLoad(): OwnLoad {
    return this.#sockets.meter;
  }

  get hasPeer(): boolean {
    return this.rtp !== undefined && !this.isSuspended;
  }

  get mayMove(): boolean {
    return !this.isSuspended && (this.signalled === undefined || this.#options.latch);
  }

  get mayLatch(): boolean {
    return this.#options.latch;
  }

  /** Whether any source may still be taken for a signalled peer. */
  get isUnsettled(): boolean {
    const { rtp, rtcp, signalled } = this;
    if (!rtp || !signalled || !this.mayLatch) return false;
    if (rtp.peer.key !== signalled.rtp.key) return this.#options.clock.now() < this.#settlesAt;
    return !rtp.wasHeard && !(rtcp?.wasHeard && rtcp.peer.key === signalled.rtcp?.key);
  }

  /** Where the peer's RTCP endpoint is more than a guess. */
  get knownRtcp(): Peer | undefined {
    return this.rtcp?.wasHeard ? this.rtcp.peer : this.signalled?.rtcp;
  }

  /** Whether RTCP is expected on the port after RTP's. */
  get #isApart(): boolean {
    const { isPair, isNumberedPair, options } = this.#sockets;
    return isNumberedPair || (isPair && !(this.#options.rtcpMux ?? options.rtcpPort !== 'next'));
  }

  /** The application has said neither where the peer's RTCP port is nor, by numbering ours, that it is the next. */
  get #isRtcpUnsaid(): boolean {
    return !this.signalled?.rtcp && !this.#sockets.isNumberedPair;
  }

  pathTo({ address, port }: Peer): string {
    const local = this.#sockets.rtp.address();
    return `${local.address} port ${local.port} to ${address} port ${port}`;
  }

  /** False if it names the same RTP endpoint as before. What has been learned since then still holds. */
  signal(endpoints: Endpoints): boolean {
    const { signalled: before, rtp } = this;
    // Behind a NAT, a new port in the SDP need not be a new port on the wire.
    const isLatched = before !== undefined && rtp?.peer.key !== before.rtp.key;
    const isSame = isLatched
      ? before.rtp.address === endpoints.rtp.address
      : before?.rtp.key === endpoints.rtp.key;
    this.signalled = endpoints;
    this.#settlesAt = this.#options.clock.now() + SETTLING_MS;
    this.suspend(false);
    if (rtp && isSame) {
      if (!isLatched && before?.rtcp?.key !== endpoints.rtcp?.key) this.#aimRtcp(rtp, endpoints.rtcp);
      return false;
    }
    this.pointAt(endpoints);
    return rtp !== undefined && rtp.peer.key !== endpoints.rtp.key;
  }

  suspend(isSuspended: boolean): void {
    if (isSuspended !== this.isSuspended) this.peerEpoch++;
    this.isSuspended = isSuspended;
  }

  pointAt({ rtp, rtcp }: Endpoints): void {
    this.#aimRtcp(this.#aimRtp(rtp), rtcp);
  }

  isFree(now: number): boolean {
    return this.mayMove && (this.rtp?.isSilent(now) ?? true);
  }

  /** A NAT maps the two ports one by one, so RTCP stays where it is unless the address has changed too. */
  moveRtp(peer: Peer): void {
    const { rtp: before, rtcp, signalled } = this;
    if (this.isUnsettled) this.#settlesAt = this.#options.clock.now() + SETTLING_MS;
    const rtp = this.#aimRtp(peer);
    if (before && before.peer.key === rtcp?.peer.key) this.#aimRtcp(rtp, peer);
    else if (peer.key === signalled?.rtp.key) this.#aimRtcp(rtp, signalled.rtcp);
    else if (peer.address !== before?.peer.address || !this.knownRtcp) this.#aimRtcp(rtp, undefined);
  }

  lostRtcpSocket(): void {
    if (this.rtp && this.rtcp?.socket !== this.#sockets.rtp) this.#aimRtcp(this.rtp, this.knownRtcp);
  }

  /** Whether a datagram that comes this way can teach the route nothing. `rtcpSocket` is given for RTCP. */
  isUsual(from: Peer, localAddress: string | undefined, rtcpSocket: BatchSocket | undefined): boolean {
    const leg = rtcpSocket ? this.rtcp : this.rtp;
    if (!leg || (leg.peer !== from && leg.peer.key !== from.key) || leg.localAddress !== localAddress)
      return false;
    return !rtcpSocket || (leg.socket === rtcpSocket && leg.wasHeard);
  }

  heardUsual(bytes: number, isRtcp: boolean, at: number): void {
    const { rtp, rtcp } = this;
    this.#credit += bytes;
    if (isRtcp) rtcp?.heard(at);
    if (!isRtcp || rtp?.peer.key === rtcp?.peer.key) rtp?.heard(at);
  }

  /** True if it has shown an endpoint that was not known. `isPeers` says whether its SSRC is the peer's. */
  heard(arrival: Arrival, bytes: number, isPeers: boolean): boolean {
    const { from, socket, isRtcp, at, localAddress } = arrival;
    const usual = isRtcp ? this.rtcp : this.rtp;
    const isOnLeg = from.key === usual?.peer.key && (!isRtcp || socket === usual.socket);
    const hasMoved =
      !isOnLeg && (isRtcp ? this.#followRtcp(arrival, isPeers) : this.#followRtp(arrival, isPeers));
    this.#credit += bytes;
    const [leg, other] = isRtcp ? [this.rtcp, this.rtp] : [this.rtp, this.rtcp];
    if (!leg || !other || !(isOnLeg || hasMoved)) return false;
    const isFirst = !leg.wasHeard;
    leg.heard(at);
    leg.sendFrom(localAddress);
    if (isRtcp) this.#guessedAt = Infinity;
    const isShared = other.peer.key === from.key;
    if (isShared || (!other.wasHeard && other.peer.address === from.address)) other.sendFrom(localAddress);
    if (isShared && isRtcp) other.heard(at);
    return isFirst;
  }

  /** The host may have lost the address that the peer called. */
  forgetLocalAddress(): void {
    this.rtp?.sendFrom(undefined);
    this.rtcp?.sendFrom(undefined);
  }

  suspicion(since: number): TimeoutCause['cause'] | undefined {
    const isHeard = (this.rtp?.lastHeardAt ?? -Infinity) > since;
    const elsewhereAt = Math.max(
      this.lastElsewhereAt,
      this.rtp?.wasHeard ? -Infinity : this.#sockets.lastStrayAt,
    );
    if (!isHeard && this.signalled && elsewhereAt > since) return 'other-source';
    return isHeard && this.#options.rtcpMux === false && !this.#sockets.isPair ? 'no-rtcp-port' : undefined;
  }

  noteSsrc(ssrc: number, isKnown: boolean): void {
    this.#options.onSsrc(ssrc, isKnown);
  }

  reserve(length: number): Uint8Array | undefined {
    return this.#sockets.rtp.reserve(length);
  }

  send(datagram: Uint8Array, ecn: Ecn, kind: 'rtp' | 'rtcp' | 'other'): void {
    const { rtp, rtcp } = this;
    if (!rtp || !rtcp || this.isSuspended) return;
    if (kind !== 'rtcp') {
      // The application has chosen to send media here, and the reports that go with that add little.
      if (kind === 'rtp') this.#credit += datagram.length;
      rtp.send(datagram, ecn);
      return;
    }
    this.#sendRtcp(rtcp, datagram, ecn);
    if (this.#guessedAt < Infinity && this.#options.clock.now() - this.#guessedAt > GUESS_PATIENCE_MS)
      this.#sendRtcp(rtp, datagram, ecn);
  }

  close(): void {
    this.#options.onClose();
  }

  #sendRtcp(leg: Leg, datagram: Uint8Array, ecn: Ecn): void {
    if (this.rtp?.peer.key === this.signalled?.rtp.key || this.#credit >= datagram.length) {
      this.#credit -= datagram.length;
      leg.send(datagram, ecn);
    } else {
      this.peerEpoch++;
    }
  }

  #followRtp({ from, at }: Arrival, isPeers: boolean): boolean {
    const mayFollow = from.key === this.signalled?.rtp.key || (isPeers && this.isFree(at));
    if (mayFollow) this.moveRtp(from);
    else this.lastElsewhereAt = at;
    return mayFollow;
  }

  #followRtcp({ from, socket, at }: Arrival, isPeers: boolean): boolean {
    const { rtp, rtcp, signalled } = this;
    const isKnownEndpoint = [rtp?.peer, rtcp?.peer, signalled?.rtcp].some((peer) => peer?.key === from.key);
    // A peer that sends each report both ways, as one that has offered to multiplex may, must not make us switch.
    const mayFollow = isKnownEndpoint
      ? rtcp?.isSilent(at)
      : isPeers && socket !== this.#sockets.rtp && (this.mayMove || this.#isRtcpUnsaid);
    if (!mayFollow) return false;
    this.rtcp = new Leg(socket, from);
    this.peerEpoch++;
    return true;
  }

  #aimRtp(peer: Peer): Leg {
    this.rtp = new Leg(this.#sockets.rtp, peer);
    this.path = this.pathTo(peer);
    this.#credit = 0;
    this.peerEpoch++;
    return this.rtp;
  }

  #aimRtcp(rtp: Leg, given: Peer | undefined): void {
    const sockets = this.#sockets;
    const { address, port } = rtp.peer;
    const peer = given ?? (this.#isApart ? sockets.rtp.peer((port % 0xffff) + 1, address) : rtp.peer);
    const isMuxed = peer.key === rtp.peer.key;
    const isGuess = !given && !isMuxed && this.#isRtcpUnsaid;
    this.rtcp = new Leg(isMuxed ? sockets.rtp : sockets.rtcp, peer);
    if (peer.address === address) this.rtcp.sendFrom(rtp.localAddress);
    this.#guessedAt = isGuess ? this.#options.clock.now() : Infinity;
    this.peerEpoch++;
  }
}
