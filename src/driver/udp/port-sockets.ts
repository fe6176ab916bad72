import { AsyncResource } from 'node:async_hooks';
import { invalidArgument } from '../../errors.js';
import { type BatchSocket, createBatchSocket } from '../../socket/batch/socket.js';
import { checkDscp } from '../../socket/tos.js';
import { MAX_PORT } from '../../socket/validate.js';
import { GroupMembership, type GroupOptions } from './group-membership.js';
import { LoadMeter } from './load-meter.js';
import { checkZone } from './zones.js';

const RECEIVE_BUFFER_BYTES = 4 << 20;
const PAIR_ATTEMPTS = 64;

export interface PortOptions extends GroupOptions {
  /** Numeric. Default '0.0.0.0'; '::' takes IPv4 too. */
  address?: string;
  /** Default 0: any. */
  port?: number;
  /** Gives RTCP a port of its own. With 'next' it is the one after `port`, and any port is then an even one. */
  rtcpPort?: number | 'next';
  /** Left out where the socket carries no marks. */
  dscp?: number;
  reuseAddr?: boolean;
  /** Lets several threads or processes share the port. Not with `rtcpPort`. */
  reusePort?: boolean;
  /** Default 4 MiB, or as much of it as the system allows. */
  recvBufferSize?: number;
  /** False turns off GSO and GRO. */
  offload?: boolean;
  /** By default the system's way. */
  dontFragment?: boolean;
}

export interface SocketsOwner {
  /** For a socket that comes after the first ones. */
  opened(socket: BatchSocket): void;
  lostRtcpSocket(): void;
}

/** The ports that this thread has taken unasked. One that the application then asks for is given back. */
const borrowed = new Map<number, PortSockets[]>();

const isWildcard = (address: string): boolean => address === '0.0.0.0' || address === '::';

/** A port's socket, and a second one where RTCP has a port of its own. */
export class PortSockets {
  readonly options: PortOptions;
  readonly rtp: BatchSocket;
  /** The same as `rtp` while there is only one. */
  rtcp: BatchSocket;
  /** When RTP or RTCP last came that no session took. */
  lastStrayAt = -Infinity;
  readonly meter = new LoadMeter(() => this.kernelDrops);

  readonly #owner: SocketsOwner;
  /** A socket that is opened later serves every call, and so must not take the context of the one that needed it. */
  readonly #context = new AsyncResource('EcnPort');
  #borrowedPort = 0;
  #membership: GroupMembership | undefined;

  constructor(options: PortOptions, owner: SocketsOwner) {
    this.options = options;
    this.#owner = owner;
    const { address = '', port = 0, rtcpPort, reusePort } = options;
    checkZone('address', String(address));
    if (reusePort && rtcpPort !== undefined) {
      const reason = "as the system would give a call's RTP and RTCP to different threads";
      throw invalidArgument('rtcpPort', `left out with reusePort, ${reason}`, rtcpPort);
    }
    [this.rtp, this.rtcp] = port === 0 && rtcpPort === 'next' ? this.#openAnyPair() : this.#openGiven(port);
  }

  get all(): BatchSocket[] {
    return this.isPair ? [this.rtp, this.rtcp] : [this.rtp];
  }

  /** Null where the system does not tell. */
  get kernelDrops(): number | null {
    const [rtp, rtcp = 0] = this.all.map(({ kernelDrops }) => kernelDrops);
    return rtp === undefined ? null : rtp + rtcp;
  }

  get isPair(): boolean {
    return this.rtcp !== this.rtp;
  }

  /** The application has numbered the RTCP port itself, and so has said that RTCP goes apart. */
  get isNumberedPair(): boolean {
    return typeof this.options.rtcpPort === 'number';
  }

  /** Listens on the next port too, if it is free. Under `reusePort` it would get other threads' RTCP. */
  borrowNext(): void {
    if (this.isPair || this.options.reusePort) return;
    const port = this.rtp.address().port + 1;
    const next = this.#context.runInAsyncScope(() => this.#tryOpen(port));
    if (!next) return;
    this.rtcp = next;
    this.#borrowedPort = port;
    borrowed.set(port, [...(borrowed.get(port) ?? []), this]);
    this.#owner.opened(next);
  }

  /** Joins a group in place of the one before, which stays if this one cannot be joined. */
  setGroup(address: string | undefined): void {
    const before = this.#membership;
    if (address === before?.address) return;
    this.#membership =
      address === undefined ? undefined : new GroupMembership(address, this.all, this.options);
    before?.leave();
  }

  close(): void {
    this.#unlist();
    for (const socket of this.all) socket.close();
  }

  #openGiven(port: number): [BatchSocket, BatchSocket] {
    const { rtcpPort } = this.options;
    const rtp = this.#demand(port);
    try {
      return [rtp, rtcpPort === undefined ? rtp : this.#demand(rtcpPort === 'next' ? port + 1 : rtcpPort)];
    } catch (error) {
      rtp.close();
      throw error;
    }
  }

  /** RTP has the even port (RFC 3550 §11). */
  #openAnyPair(): [BatchSocket, BatchSocket] {
    for (let attempt = 1; ; attempt++) {
      const first = this.#open(0, false);
      const { port } = first.address();
      try {
        const second = this.#open(port ^ 1, false);
        return port % 2 === 0 ? [first, second] : [second, first];
      } catch (error) {
        first.close();
        if (attempt === PAIR_ATTEMPTS) throw error;
      }
    }
  }

  #demand(port: number): BatchSocket {
    const { address = '0.0.0.0' } = this.options;
    for (const other of borrowed.get(port) ?? []) {
      const { address: taken = '0.0.0.0' } = other.options;
      if (taken === address || isWildcard(taken) || isWildcard(address)) other.#giveBack();
    }
    return this.#open(port, true);
  }

  #unlist(): void {
    const others = borrowed.get(this.#borrowedPort)?.filter((other) => other !== this) ?? [];
    if (others.length > 0) borrowed.set(this.#borrowedPort, others);
    else borrowed.delete(this.#borrowedPort);
  }

  #giveBack(): void {
    this.#unlist();
    this.rtcp.close();
    this.rtcp = this.rtp;
    this.#owner.lostRtcpSocket();
  }

  #tryOpen(port: number): BatchSocket | undefined {
    try {
      return port > MAX_PORT ? undefined : this.#open(port, false);
    } catch {
      // The session then multiplexes, and names this as the cause if no report comes.
      return undefined;
    }
  }

  /** A port that we choose must be free, and so is never shared. */
  #open(port: number, mayShare: boolean): BatchSocket {
    const {
      address = '0.0.0.0',
      dscp,
      reuseAddr,
      reusePort,
      offload,
      dontFragment,
      recvBufferSize = RECEIVE_BUFFER_BYTES,
    } = this.options;
    const socket = createBatchSocket({
      address,
      port,
      recvBufferSize,
      offload,
      dontFragment,
      ownGroupsOnly: true,
      ...(mayShare && { reuseAddr, reusePort }),
    });
    try {
      if (dscp !== undefined && checkDscp(dscp) > 0 && socket.ecnMode) socket.setDscp(dscp);
    } catch (error) {
      socket.close();
      throw error;
    }
    return socket;
  }
}
