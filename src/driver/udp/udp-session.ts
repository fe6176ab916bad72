import { checkUpdate, type SessionOptions, type SessionUpdate } from '../../session/options.js';
import { Session } from '../session.js';
import type { Route } from './route.js';

export interface RemoteAddress {
  /** Numeric. A multicast address makes the session a group's. */
  address: string;
  port: number;
  /** By default `port`, or the next one where RTCP is not multiplexed. */
  rtcpPort?: number;
  /** With `rtcpPort`, where RTCP goes to another host (RFC 3605). */
  rtcpAddress?: string;
}

export interface UdpSessionOptions extends SessionOptions {
  /** Without it, the session takes the first peer that sends to the port. With null it has none for now. */
  remote?: RemoteAddress | null;
  /** False puts RTCP on the next port, at both ends (RFC 3550 §11), until the peer shows that it multiplexes. */
  rtcpMux?: boolean;
  /**
   * Send to where the peer's packets come from, although `remote` says otherwise (RFC 4961). It gets through a
   * NAT, and without SRTP it lets a stranger take the call. Default false.
   */
  latch?: boolean;
  /**
   * Accept the peer's packets from any port of its address, for tools that do not send from the ports they
   * listen on. By default, where RTCP has a port of its own and the address can only be this call's.
   */
  anyRemotePort?: boolean;
}

/** A session on a port, which is a type parameter only so that the two files do not import each other. */
export class RoutedSession<Port = unknown> extends Session {
  readonly port: Port;
  readonly #route: Route;
  readonly #point: (remote: RemoteAddress | null) => void;

  /** @internal */
  constructor(
    port: Port,
    route: Route,
    options: UdpSessionOptions,
    point: (remote: RemoteAddress | null) => void,
  ) {
    super(route, options);
    this.port = port;
    this.#route = route;
    this.#point = point;
  }

  /** Where packets go now. Undefined until there is a peer. */
  get remote(): (RemoteAddress & { rtcpPort: number }) | undefined {
    const { rtp, rtcp } = this.#route;
    if (!rtp || !rtcp) return undefined;
    const { address, port } = rtp.peer;
    const { address: rtcpAddress, port: rtcpPort } = rtcp.peer;
    return { address, port, rtcpPort, ...(rtcpAddress !== address && { rtcpAddress }) };
  }

  /** For an address that signalling gives later, or changes. With null nothing is sent until the next one. */
  setRemote(remote: RemoteAddress | null): void {
    this.#point(remote);
  }

  /** Takes the peer's address too. If that cannot be used, it throws and nothing changes. */
  override update(update: SessionUpdate & { peer?: RemoteAddress | null }): void {
    checkUpdate(update);
    if (update.peer !== undefined) this.setRemote(update.peer);
    super.update(update);
  }
}
