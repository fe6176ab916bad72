import { EventEmitter } from 'node:events';
import { type AddressInfo, isIP } from 'node:net';
import { checkBytes, checkInteger, checkOneOf, codedError, invalidArgument } from '../../errors.js';
import { Ecn, type EcnMode } from '../../marks.js';
import type { ArrivalInfo } from '../../session/events.js';
import type { BatchSocket, BatchSocketError, Peer } from '../../socket/batch/socket.js';
import { isGroup } from '../../socket/peer.js';
import type { DatagramKind } from '../../wire/demux.js';
import { systemClock } from '../system-clock.js';
import { throwLater } from '../throw-later.js';
import { Call } from './call.js';
import { Dispatcher } from './dispatcher.js';
import { noteLeftovers } from './leftovers.js';
import type { Leg } from './leg.js';
import type { PortLoad } from './load-meter.js';
import { type PortOptions, PortSockets } from './port-sockets.js';
import { type Endpoints, Route } from './route.js';
import { RoutingTable } from './routing-table.js';
import { type RemoteAddress, RoutedSession, type UdpSessionOptions } from './udp-session.js';
import { zoned } from './zones.js';

export interface PortEvents {
  /** An address with no session has sent two packets under one SSRC. Create a session for it now to take them. */
  peer: [remote: RemoteAddress];
  /** Neither RTP nor RTCP, from an address with no session. */
  datagram: [data: Buffer, info: ArrivalInfo & RemoteAddress & { kind: DatagramKind }];
  /** A socket error that belongs to no session. The port goes on. */
  'socket-error': [error: Error];
  close: [];
}

export interface PortStats {
  sessions: number;
  /** Datagrams from addresses that had no session when they came. */
  strays: number;
  /** Dropped by the kernel for lack of buffer space. Null where the system does not tell. */
  kernelDrops: number | null;
}

/** A session on a UDP port, as `createSession` returns it. */
export type UdpSession = RoutedSession<Port>;

function leave(call: Call, rtp: Leg | undefined, signalled: Endpoints | undefined): void {
  if (rtp?.wasHeard) noteLeftovers(rtp.peer, call.sources, signalled?.rtp, systemClock.now());
}

/** A UDP port, or a pair of them, that any number of sessions share. */
export class Port extends EventEmitter<PortEvents> {
  readonly #sockets: PortSockets;
  readonly #table = new RoutingTable();
  readonly #dispatcher: Dispatcher;
  #announced: RemoteAddress | undefined;
  #finalKernelDrops: number | null | undefined;

  /** It was opened for one session. */
  readonly #closesWithSession: boolean;

  /** @internal */
  constructor(options: PortOptions, closesWithSession = false) {
    super();
    this.#closesWithSession = closesWithSession;
    this.#sockets = new PortSockets(options, {
      opened: (socket) => this.#listen(socket),
      lostRtcpSocket: () => {
        for (const call of [...this.#table.calls.keys()]) {
          call.route.lostRtcpSocket();
          this.#table.link(call);
        }
      },
    });
    this.#dispatcher = new Dispatcher(this.#sockets, this.#table, {
      wantsPeers: () => this.listenerCount('peer') > 0,
      peer: (remote) => this.#announce(remote),
      datagram: (data, info) => this.emit('datagram', data, info),
    });
    for (const socket of this.#sockets.all) this.#listen(socket);
  }

  get ecnMode(): EcnMode | undefined {
    return this.#sockets.rtp.ecnMode;
  }

  /** Cheap enough to read for each new call, which a server should refuse while `busy` is near 1. */
  get load(): PortLoad {
    return this.#sockets.meter.load(systemClock.now());
  }

  address(): AddressInfo & { rtcpPort: number } {
    return { ...this.#sockets.rtp.address(), rtcpPort: this.#sockets.rtcp.address().port };
  }

  createSession(options: UdpSessionOptions = {}): UdpSession {
    if (this.#dispatcher.isClosed) throw codedError('ERR_PORT_CLOSED', 'The port is closed; open a new one');
    const { remote, rtcpMux, latch = false, clock = systemClock } = options;
    const multicast = options.multicast ?? isGroup(remote?.address ?? '');
    const isFirst = this.#table.calls.size === 0;
    // Whoever hears of the session on the diagnostics channel may use it before the port does.
    let call: Call | undefined;
    const route = new Route(this.#sockets, {
      clock,
      // No member of a group can show that it multiplexes, so there only `remote.rtcpPort` says otherwise.
      rtcpMux: multicast ? undefined : rtcpMux,
      latch: checkOneOf('latch', latch, [true, false]) && !multicast,
      onSsrc: (ssrc, isKnown) => call && this.#table.noteSsrc(call, ssrc, isKnown),
      onClose: () => call && this.#remove(call, isFirst),
    });
    const isUnsupported = !this.ecnMode?.startsWith('set') && options.ecn !== false;
    const { ecnOffReason = isUnsupported ? 'unsupported' : undefined } = options;
    const session = new RoutedSession<Port>(
      this,
      route,
      { ...options, multicast, ecnOffReason },
      (to) => call && this.#point(call, to, false),
    );
    call = new Call(session, route, options);
    this.#table.link(call);
    if (rtcpMux === false && !multicast) this.#sockets.borrowNext();
    try {
      const { address, port } = this.#announced ?? {};
      if (remote !== undefined)
        this.#point(call, remote, !!remote && remote.address === address && remote.port === port);
    } catch (error) {
      session.close();
      throw error;
    }
    return session;
  }

  /** Sends a datagram of another protocol, such as a STUN response, from the RTP port. It is never marked. */
  sendDatagram(datagram: Uint8Array, to: RemoteAddress): void {
    this.#sockets.rtp.send(checkBytes('datagram', datagram), this.#peer(to?.address, to?.port), Ecn.NotEct);
  }

  getStats(): PortStats {
    const { isClosed, strays } = this.#dispatcher;
    const kernelDrops = isClosed ? (this.#finalKernelDrops ?? null) : this.#sockets.kernelDrops;
    return { sessions: this.#table.calls.size, strays, kernelDrops };
  }

  /** Closes its sessions too. */
  close(): void {
    if (this.#dispatcher.isClosed) return;
    this.#dispatcher.isClosed = true;
    this.#finalKernelDrops = this.#sockets.kernelDrops;
    const errors: unknown[] = [];
    for (const { session } of this.#table.calls.keys()) {
      try {
        session.close();
      } catch (error) {
        errors.push(error);
      }
    }
    this.#sockets.close();
    errors.slice(1).forEach(throwLater);
    this.emit('close');
    if (errors.length > 0) throw errors[0];
  }

  [Symbol.dispose](): void {
    this.close();
  }

  #remove(call: Call, isFirst: boolean): void {
    leave(call, call.route.rtp, call.route.signalled);
    if (this.#table.group === call) this.#sockets.setGroup(undefined);
    this.#table.remove(call);
    if (this.#closesWithSession && isFirst) this.close();
  }

  #point(call: Call, remote: RemoteAddress | null, isLearned: boolean): void {
    const table = this.#table;
    const { route, driver } = call;
    const { sender } = driver.core;
    if (!table.calls.has(call)) throw codedError('ERR_SESSION_CLOSED', 'The session is closed');
    if (remote === null) {
      route.suspend(true);
      return;
    }
    const endpoints = this.#freeEndpoints(call, remote);
    if (!isLearned && sender.streams.open.length > 0 && table.at(endpoints.rtp) !== call)
      sender.checkRestart(route.pathTo(endpoints.rtp), driver.clock.now());
    if (isGroup(remote.address)) {
      this.#sockets.setGroup(endpoints.rtp.address);
      table.group = call;
    } else if (table.group === call) {
      this.#sockets.setGroup(undefined);
      table.group = undefined;
    }
    if (isLearned) route.pointAt(endpoints);
    const { rtp, signalled } = route;
    const hasMoved = !isLearned && route.signal(endpoints);
    if (hasMoved) leave(call, rtp, signalled);
    table.link(call);
    if (hasMoved) driver.step((_, now) => sender.moved(now));
  }

  #freeEndpoints(call: Call, remote: RemoteAddress): Endpoints {
    const table = this.#table;
    const rtp = this.#sessionPeer(remote?.address, remote?.port);
    const { address, port, rtcpAddress = address, rtcpPort } = remote;
    const rtcp = rtcpPort === undefined ? undefined : this.#sessionPeer(rtcpAddress, rtcpPort);
    const others = [table.at(rtp), rtcp && table.at(rtcp), isGroup(address) ? table.group : undefined];
    // A held call's port may have been given to a new one, and phones behind different NATs may signal the same.
    const isRival = ({ route }: Call) => !route.isSuspended && !(route.mayLatch && call.route.mayLatch);
    if (others.some((other) => other && other !== call && isRival(other)))
      throw codedError('ERR_REMOTE_IN_USE', `This port already has a session with ${address} port ${port}`);
    return { rtp, rtcp };
  }

  #listen(socket: BatchSocket): void {
    socket.receiver = this.#dispatcher;
    socket.on('error', (error: BatchSocketError) => {
      const { peer } = error;
      const call = peer && (this.#table.at(peer) ?? this.#table.expectedAt(peer));
      if (peer?.localAddress) call?.route.forgetLocalAddress();
      if (call) call.driver.sendFailed(error);
      else this.emit('socket-error', error);
    });
  }

  #peer(address: string, port: number): Peer {
    if (!isIP(address))
      throw invalidArgument('the remote address', 'numeric (resolve a name with dns.lookup)', address);
    return this.#sockets.rtp.peer(checkInteger('the remote port', port, 1, 0xffff), address);
  }

  #sessionPeer(address: string, port: number): Peer {
    return zoned(this.#sockets.rtp, this.#peer(address, port), address);
  }

  #announce(remote: RemoteAddress): void {
    this.#announced = remote;
    try {
      this.emit('peer', { ...remote });
    } finally {
      this.#announced = undefined;
    }
  }
}

/** Opens a port that sessions can share. It binds at once, or throws an error with a `code` such as EADDRINUSE. */
export function openPort(options: PortOptions = {}): Port {
  return new Port(options);
}
