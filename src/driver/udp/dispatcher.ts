import type { ArrivalInfo } from '../../session/events.js';
import type { BatchSocket, Peer, ReceivedBatch } from '../../socket/batch-socket.js';
import { classify, type DatagramKind } from '../../wire/demux.js';
import { firstReportedSsrc, senderSsrc } from '../../wire/ssrcs.js';
import { systemClock } from '../system-clock.js';
import { throwLater } from '../throw-later.js';
import { isLeftover } from './leftovers.js';
import type { LoadMeter } from './load-meter.js';
import type { PortSockets } from './port-sockets.js';
import type { Arrival } from './route.js';
import type { RoutingTable } from './routing-table.js';
import { type HeldDatagram, Strangers } from './strangers.js';
import type { RemoteAddress, RoutedSession } from './udp-session.js';

/** What a dispatcher needs of its port. */
export interface DispatchHost<T extends RoutedSession> {
  readonly sockets: PortSockets;
  readonly table: RoutingTable<T>;
  takesAnyPort(session: T): boolean;
  announce(remote: RemoteAddress): void;
  /** Neither RTP nor RTCP, from an address with no session. */
  stray(data: Buffer, info: ArrivalInfo & RemoteAddress & { kind: DatagramKind }): void;
}

/** Whether a packet is under an SSRC that the session has had RTP from, or reports on one of the session's own. */
function isFromPeerOf(session: RoutedSession, datagram: Buffer, isRtcp: boolean): boolean {
  const reported = isRtcp ? firstReportedSsrc(datagram) : undefined;
  return session.hasSource(senderSsrc(datagram, isRtcp) ?? -1) || session.hasSentOn(reported ?? -1);
}

/** Hands each datagram of a port to its session, and lets that session's route learn from it. */
export class Dispatcher<T extends RoutedSession> {
  strays = 0;
  isClosed = false;

  readonly #host: DispatchHost<T>;
  readonly #table: RoutingTable<T>;
  readonly #meter: LoadMeter;
  readonly #strangers = new Strangers();

  constructor(host: DispatchHost<T>) {
    this.#host = host;
    this.#table = host.table;
    this.#meter = host.sockets.meter;
  }

  onBatch(batch: ReceivedBatch, socket: BatchSocket): void {
    this.#meter.read(batch.receivedAt(0), systemClock.now(), batch.count > 1);
    for (let i = 0; i < batch.count && !this.isClosed; i++) {
      try {
        this.#take(batch, i, socket);
      } catch (error) {
        throwLater(error);
      }
    }
  }

  #take(batch: ReceivedBatch, i: number, socket: BatchSocket): void {
    const { bytes } = batch;
    const offset = batch.offsets[i];
    const length = batch.lengths[i];
    const from = batch.peer(i);
    const session = this.#table.likelyAt(from);
    const kind = classify(bytes, offset, length);
    const ecn = batch.ecn(i);
    const at = batch.receivedAt(i);
    const localAddress = batch.localAddress(i);
    if (kind === 'rtp' && session?.route.isUsual(from, localAddress)) {
      // A forged packet must neither earn its address any RTCP nor keep the session there.
      if (session.receiveMedia(kind, bytes, offset, length, ecn, at)) session.route.heardUsual(length, at);
      return;
    }
    const info = { ecn, dscp: batch.dscp(i), receivedAt: at, address: from.address, port: from.port };
    const arrival = { socket, from, localAddress, isRtcp: kind === 'rtcp', at };
    this.#dispatch(this.#table.at(from), kind, bytes.subarray(offset, offset + length), info, arrival);
  }

  #dispatch(
    listed: T | undefined,
    kind: DatagramKind,
    datagram: Buffer,
    info: HeldDatagram['info'] & RemoteAddress,
    arrival: Arrival,
  ): void {
    const session = listed ?? this.#findUnlisted(datagram, arrival);
    if (kind !== 'rtp' && kind !== 'rtcp') {
      if (session) session.receive(datagram, info);
      else this.#host.stray(Buffer.from(datagram), { ...info, kind });
    } else if (!session) {
      this.#meet(kind, datagram, info, arrival);
    } else {
      if (!listed && kind === 'rtp' && session !== this.#table.group)
        session.meetGuest(senderSsrc(datagram, false) ?? -1);
      if (session.receiveMedia(kind, datagram, 0, datagram.length, info.ecn, arrival.at))
        this.#learn(session, datagram, arrival);
    }
    if (!session) this.strays++;
  }

  #findUnlisted(datagram: Buffer, { from, socket, isRtcp, at }: Arrival): T | undefined {
    const table = this.#table;
    const neighbours = table.withAddress(from);
    // Several phones behind one NAT have one address, and their RTCP comes from ports that nobody could guess.
    const owner =
      isRtcp && socket !== this.#host.sockets.rtp
        ? (neighbours.find((session) => isFromPeerOf(session, datagram, true)) ?? table.expectedAt(from))
        : undefined;
    const ssrc = senderSsrc(datagram, isRtcp) ?? -1;
    const loose = neighbours.filter(
      (session) =>
        session.hasGuest(ssrc) ||
        (this.#host.takesAnyPort(session) && !isLeftover(from, ssrc, session.route.signalled?.rtp, at)),
    );
    return (
      owner ?? loose.find((session) => isFromPeerOf(session, datagram, isRtcp)) ?? loose[0] ?? table.group
    );
  }

  #learn(session: T, datagram: Buffer, arrival: Arrival): void {
    const table = this.#table;
    if (session === table.group || !table.sessions.has(session)) return;
    const { route } = session;
    const { isRtcp } = arrival;
    const ssrc = senderSsrc(datagram, isRtcp) ?? -1;
    const isGuest = session.isGuest(ssrc) && !(route.isUnsettled && !isRtcp);
    const isPeers = isFromPeerOf(session, datagram, isRtcp) && !isGuest;
    if (!route.heard(arrival, datagram.length, isPeers)) return;
    table.link(session);
    if (!isRtcp) session.adoptGuest(ssrc);
  }

  #meet(kind: 'rtp' | 'rtcp', datagram: Buffer, info: HeldDatagram['info'], arrival: Arrival): void {
    const table = this.#table;
    const { sockets } = this.#host;
    const { from, socket, at } = arrival;
    for (const { route } of table.sessions.size === 1 ? table.sessions.keys() : table.withAddress(from))
      route.lastElsewhereAt = at;
    sockets.lastStrayAt = at;
    const isOnRtpPort = socket === sockets.rtp;
    // A peer that only listens shows itself by its RTCP alone.
    if (from.port <= Number(!isOnRtpPort) || !(isOnRtpPort || (kind === 'rtcp' && !sockets.isNumberedPair)))
      return;
    const held = this.#strangers.meet(from, kind, datagram, info);
    const ssrc = held?.at(-1)?.ssrc;
    if (!held || ssrc === undefined) return;

    const rtp = isOnRtpPort ? from : socket.peer(from.port - 1, from.address);
    if (table.at(rtp)) return;
    const claimed = isOnRtpPort ? table.claimable(from, ssrc, at) : table.vacant(at);
    if (!claimed && !isOnRtpPort && [...table.sessions.keys()].some((session) => session.hasMember(ssrc)))
      return;
    if (!claimed) this.#host.announce({ address: rtp.address, port: rtp.port });
    const session = claimed ?? table.at(rtp);
    if (session) this.#handOver(session, rtp, held, arrival);
  }

  #handOver(session: T, rtp: Peer, held: readonly HeldDatagram[], arrival: Arrival): void {
    const table = this.#table;
    const { route } = session;
    const isNewPeer = !route.signalled && !session.hasMember();
    this.#strangers.forget(arrival.from.key);
    for (const { bytes, info, isRtcp } of held) {
      // The session moves only once it has accepted a packet, which with SRTP no forger can bring about.
      if (!session.receive(bytes, info) || !table.sessions.has(session)) continue;
      if (!table.at(rtp)) {
        if (isNewPeer) route.pointAt({ rtp, rtcp: undefined });
        else route.moveRtp(rtp);
        table.link(session);
      }
      this.#learn(session, bytes, { ...arrival, isRtcp, at: info.receivedAt });
    }
  }
}
