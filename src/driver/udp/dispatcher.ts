import type { ArrivalInfo } from '../../session/events.js';
import type { BatchSocket, Peer, ReceivedBatch } from '../../socket/batch/socket.js';
import { classify, type DatagramKind } from '../../wire/demux.js';
import { firstReportedSsrc, senderSsrc } from '../../wire/ssrcs.js';
import { SendStream } from '../send-stream.js';
import { systemClock } from '../system-clock.js';
import { throwLater } from '../throw-later.js';
import type { Call } from './call.js';
import { isLeftover, leftoverAt } from './leftovers.js';
import type { PortSockets } from './port-sockets.js';
import { prefetch } from './prefetch.js';
import type { Arrival } from './route.js';
import type { RoutingTable } from './routing-table.js';
import { type HeldDatagram, Strangers } from './strangers.js';
import type { RemoteAddress } from './udp-session.js';

/** Fewer calls stay in the processor's caches by themselves. */
const CALLS_BEYOND_CACHE = 32;

/** What the application is to hear of through its port. */
export interface DispatcherEvents {
  /** Whether it listens for new peers. */
  wantsPeers(): boolean;
  peer(remote: RemoteAddress): void;
  /** Neither RTP nor RTCP, from an address with no session. */
  datagram(data: Buffer, info: ArrivalInfo & RemoteAddress & { kind: DatagramKind }): void;
}

/** Hands each datagram of a port to its session, and lets that session's route learn from it. */
export class Dispatcher {
  strays = 0;
  isClosed = false;
  readonly #sockets: PortSockets;
  readonly #table: RoutingTable;
  readonly #events: DispatcherEvents;
  readonly #strangers = new Strangers();

  constructor(sockets: PortSockets, table: RoutingTable, events: DispatcherEvents) {
    this.#sockets = sockets;
    this.#table = table;
    this.#events = events;
  }

  onBatch(batch: ReceivedBatch, socket: BatchSocket): void {
    this.#sockets.meter.read(batch.receivedAt(0), systemClock.now(), batch.count > 1);
    const { count } = batch;
    const table = this.#table;
    const { changes } = table;
    // In loops of their own, so that the processor waits for many at once.
    const peers = new Array<Peer>(count);
    const calls = new Array<Call | undefined>(count);
    for (let i = 0; i < count; i++) peers[i] = batch.peer(i);
    for (let i = 0; i < count; i++) calls[i] = table.likelyAt(peers[i]);
    if (table.calls.size >= CALLS_BEYOND_CACHE) prefetch(calls);
    for (let i = 0; i < batch.count && !this.isClosed; i++) {
      try {
        this.#take(
          batch,
          i,
          peers[i],
          table.changes === changes ? calls[i] : table.likelyAt(peers[i]),
          socket,
        );
      } catch (error) {
        throwLater(error);
      }
    }
  }

  #take(batch: ReceivedBatch, i: number, from: Peer, call: Call | undefined, socket: BatchSocket): void {
    const { bytes } = batch;
    const offset = batch.offsets[i];
    const length = batch.lengths[i];
    const kind = classify(bytes, offset, length);
    const ecn = batch.ecn(i);
    const at = batch.receivedAt(i);
    const localAddress = batch.localAddress(i);
    const isRtcp = kind === 'rtcp';
    if ((kind === 'rtp' || isRtcp) && call?.route.isUsual(from, localAddress, isRtcp ? socket : undefined)) {
      const { driver, route } = call;
      SendStream.latest = undefined;
      // A forged packet must neither earn its address any RTCP nor keep the session there.
      const isAccepted = isRtcp
        ? driver.receiveRtcp(bytes, offset, length, at)
        : driver.receiveRtp(bytes, offset, length, ecn, at);
      if (!isRtcp && call.relaysTo !== SendStream.latest) call.relaysTo = SendStream.latest;
      if (isAccepted) route.heardUsual(length, isRtcp, at);
      return;
    }
    const info = { ecn, dscp: batch.dscp(i), receivedAt: at, address: from.address, port: from.port };
    this.#dispatch(kind, bytes.subarray(offset, offset + length), info, {
      socket,
      from,
      localAddress,
      isRtcp,
      at,
    });
  }

  #dispatch(
    kind: DatagramKind,
    datagram: Buffer,
    info: HeldDatagram['info'] & RemoteAddress,
    arrival: Arrival,
  ): void {
    const listed = this.#table.at(arrival.from);
    const call = listed ?? this.#findUnlisted(datagram, arrival);
    if (kind !== 'rtp' && kind !== 'rtcp') {
      if (call) call.session.receive(datagram, info);
      else this.#events.datagram(Buffer.from(datagram), { ...info, kind });
    } else if (!call) {
      this.#meet(kind, datagram, info, arrival);
    } else {
      if (!listed && kind === 'rtp' && call !== this.#table.group)
        call.noteOffPort(senderSsrc(datagram, false) ?? -1);
      if (call.session.receive(datagram, info)) this.#learn(call, datagram, arrival);
    }
    if (!call) this.strays++;
  }

  #findUnlisted(datagram: Buffer, { from, socket, isRtcp, at }: Arrival): Call | undefined {
    const table = this.#table;
    const ssrc = senderSsrc(datagram, isRtcp) ?? -1;
    const neighbours = table.neighbours(from, [ssrc, isRtcp ? firstReportedSsrc(datagram) : undefined]);
    // Several phones behind one NAT have one address, and their RTCP comes from ports that nobody could guess.
    const owner =
      isRtcp && socket !== this.#sockets.rtp
        ? (neighbours.find((call) => call.isFromPeer(datagram, true)) ?? table.expectedAt(from))
        : undefined;
    const leftover = leftoverAt(from, ssrc, at);
    const loose = neighbours.filter(
      (call) =>
        call.hearsOffPort(ssrc) ||
        (this.#takesAnyPort(call) && !isLeftover(leftover, call.route.signalled?.rtp, at)),
    );
    return owner ?? loose.find((call) => call.isFromPeer(datagram, isRtcp)) ?? loose[0] ?? table.group;
  }

  /** Another port of the same address may be another call, unless this is the only one and has not used its own. */
  #takesAnyPort({ anyRemotePort, route }: Call): boolean {
    const { isPair, isNumberedPair } = this.#sockets;
    const isOnlyCall = this.#table.calls.size === 1 && !this.#events.wantsPeers();
    return (
      anyRemotePort ??
      (isNumberedPair || (isPair && isOnlyCall && route.signalled !== undefined && !route.rtp?.wasHeard))
    );
  }

  #learn(call: Call, datagram: Buffer, arrival: Arrival): void {
    const table = this.#table;
    if (call === table.group || !table.calls.has(call)) return;
    const { route } = call;
    const { isRtcp } = arrival;
    const ssrc = senderSsrc(datagram, isRtcp) ?? -1;
    const mayMove = call.mayMovePeer(ssrc) || (route.isUnsettled && !isRtcp);
    if (!route.heard(arrival, datagram.length, mayMove && call.isFromPeer(datagram, isRtcp))) return;
    table.link(call);
    if (!isRtcp) call.movedPeer(ssrc);
  }

  #meet(kind: 'rtp' | 'rtcp', datagram: Buffer, info: HeldDatagram['info'], arrival: Arrival): void {
    const table = this.#table;
    const sockets = this.#sockets;
    const { from, socket, at } = arrival;
    table.noteStray(from, at);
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
    if (!claimed && !isOnRtpPort && table.knowing(ssrc).some((call) => call.hasMember(ssrc))) return;
    if (!claimed) this.#events.peer({ address: rtp.address, port: rtp.port });
    const call = claimed ?? table.at(rtp);
    if (call) this.#handOver(call, rtp, held, arrival);
  }

  #handOver(call: Call, rtp: Peer, held: readonly HeldDatagram[], arrival: Arrival): void {
    const table = this.#table;
    const { route, session } = call;
    const isNewPeer = !route.signalled && !call.hasMembers;
    this.#strangers.forget(arrival.from.key);
    for (const { bytes, info, isRtcp } of held) {
      let isAccepted = true;
      try {
        isAccepted = session.receive(bytes, info);
      } catch (error) {
        throwLater(error);
      }
      // The session moves only once it has accepted a packet, which with SRTP no forger can bring about.
      if (!isAccepted || !table.calls.has(call)) continue;
      if (!table.at(rtp)) {
        if (isNewPeer) route.pointAt({ rtp, rtcp: undefined });
        else route.moveRtp(rtp);
        table.link(call);
      }
      this.#learn(call, bytes, { ...arrival, isRtcp, at: info.receivedAt });
    }
  }
}
