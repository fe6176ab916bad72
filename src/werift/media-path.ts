import { createSocket as createNodeSocket, type Socket as NodeSocket } from 'node:dgram';
import { once } from 'node:events';
import type { RTCDtlsTransport } from 'werift';
import { Session } from '../driver/session.js';
import { codedError } from '../errors.js';
import type { Ecn, EcnMode } from '../marks.js';
import type { ArrivalInfo } from '../session/events.js';
import type { SrtpHooks } from '../session/options.js';
import type { Transport } from '../session/transport.js';
import type { Socket } from '../socket/index.js';
import { systemEcnMode } from '../socket/native/capability.js';
import { classify } from '../wire/demux.js';
import { insideOf } from './load.js';
import { PROFILES, type SrtpKeys, srtpHooks } from './srtp.js';

/** How long an ICE restart may take, with media on the old pair. Its consent lasts 30 s (RFC 7675 §5.1). */
const RESTART_MS = 10_000;

interface Protocol {
  type: string;
  transport?: { socket?: NodeSocket | Socket };
}

interface Ice {
  stunServer: unknown;
  options: { stunServer?: unknown };
  protocols: Protocol[];
  /** It rises with each restart. */
  generation: number;
  nominated?: { protocol: Protocol; remoteAddr: [string, number] };
  onData: { subscribe(listener: (data: Buffer) => void): unknown };
  canSendApplicationData(): boolean;
  send(data: Buffer): Promise<void>;
}

interface Dtls {
  srtpStarted: boolean;
  updateSrtpSession(): void;
  sendRtp: unknown;
  sendRtcp: unknown;
  srtp: { config: { profile: number; keys: Record<`${'local' | 'remote'}Master${'Key' | 'Salt'}`, Buffer> } };
}

export type SocketFactory = (type: 'udp4' | 'udp6') => Socket;

const isMedia = (datagram: Buffer): boolean => ['rtp', 'rtcp'].includes(classify(datagram));

/** werift does not listen for the error of a bind, which would end the process. */
export async function checkAddresses(addresses: { udp4?: string; udp6?: string } = {}): Promise<void> {
  for (const type of ['udp4', 'udp6'] as const) {
    if (addresses[type] === undefined) continue;
    const socket = createNodeSocket(type);
    try {
      await once(socket.bind({ address: addresses[type] }), 'listening');
    } catch (error) {
      (error as Error).message += `; iceInterfaceAddresses.${type} must be an address of this machine`;
      throw error;
    } finally {
      socket.close();
    }
  }
}

/** A session's way to its peer through werift's ICE and DTLS, on sockets that carry marks. */
export class MediaPath implements Transport {
  readonly ecnMode: EcnMode | undefined = systemEcnMode();
  /** Until DTLS has made the keys these protect nothing, and nothing is sent or received. */
  readonly srtp: SrtpHooks = {
    protectRtp: (packet) => this.#hooks?.protectRtp(packet) ?? packet,
    protectRtcp: (packet) => this.#hooks?.protectRtcp(packet) ?? packet,
    unprotectRtp: (packet) => this.#hooks?.unprotectRtp(packet),
    unprotectRtcp: (packet) => this.#hooks?.unprotectRtcp(packet),
  };
  session: Session | undefined;

  readonly #ice: Ice;
  readonly #dtls: Dtls;
  readonly #createSocket: SocketFactory;
  readonly #sockets = new WeakMap<Protocol, Socket>();
  #hooks: SrtpHooks | undefined;
  #lastPair: Ice['nominated'];
  #lastGeneration = 0;
  #restartEndsAt: number | undefined;

  /** It must be made before werift gathers its candidates. */
  constructor(dtls: RTCDtlsTransport, createSocket: SocketFactory) {
    this.#createSocket = createSocket;
    this.#ice = insideOf<Ice>('Connection', dtls.iceTransport?.connection, {
      stunServer: 'present',
      nominated: 'present',
      generation: 'present',
      options: 'object',
      protocols: 'object',
      onData: 'object',
      canSendApplicationData: 'function',
      send: 'function',
    });
    this.#dtls = insideOf<Dtls>('RTCDtlsTransport', dtls, {
      srtpStarted: 'boolean',
      updateSrtpSession: 'function',
      sendRtp: 'function',
      sendRtcp: 'function',
    });
    // werift falls back on a public STUN server even when it is given none.
    if (!this.#ice.options.stunServer) this.#ice.stunServer = undefined;
    // It then leaves media alone. What comes through TURN or TCP has no mark.
    this.#dtls.srtpStarted = true;
    this.#ice.onData.subscribe((datagram) => isMedia(datagram) && this.#receive(datagram, {}));
  }

  get hasPeer(): boolean {
    return this.#hooks !== undefined && this.#pair() !== undefined;
  }

  /** For before anything that may restart ICE. */
  rememberPair(): void {
    this.#pair();
  }

  /** werift drops its pair at a restart, though media may stay on it until there is another (RFC 8445 §9). */
  #pair(): Ice['nominated'] {
    const ice = this.#ice;
    if (ice.canSendApplicationData()) {
      this.#lastPair = ice.nominated;
      this.#lastGeneration = ice.generation;
      this.#restartEndsAt = undefined;
    } else {
      const now = performance.now();
      this.#restartEndsAt ??= now + RESTART_MS;
      if (ice.generation === this.#lastGeneration || now > this.#restartEndsAt) this.#lastPair = undefined;
    }
    return this.#lastPair;
  }

  /** werift has no option for its sockets, so each is closed, and one of ours takes its port. */
  async replaceSockets(): Promise<void> {
    if (this.#ice.protocols.length === 0)
      throw codedError(
        'ERR_CALL_FAILED',
        'ICE has no candidate: no address to use, or no free port in icePortRange',
      );
    for (const protocol of this.#ice.protocols) {
      if (protocol.type !== 'stun' || this.#sockets.has(protocol)) continue;
      const transport = insideOf<{ socket: NodeSocket | Socket }>('UdpTransport', protocol.transport, {
        socket: 'object',
      });
      const theirs = transport.socket as NodeSocket;
      const { address, port, family } = theirs.address();
      const listeners = theirs.listeners('message');
      const ours = this.#createSocket(family === 'IPv6' ? 'udp6' : 'udp4');
      ours.on('message', (datagram, info) => {
        if (isMedia(datagram)) this.#receive(datagram, info);
        else for (const listener of listeners) listener(Buffer.from(datagram), info);
      });
      theirs.close();
      transport.socket = ours;
      this.#sockets.set(protocol, ours);
      await once(ours.bind({ address, port }), 'listening');
      ours.on('error', (error) => this.#sendFailed(error));
    }
  }

  takeKeys(): void {
    this.#dtls.updateSrtpSession();
    const { profile, keys } = insideOf<Dtls['srtp']>('SrtpSession', this.#dtls.srtp, {
      config: 'object',
    }).config;
    this.#hooks = srtpHooks({
      profile: (Object.entries(PROFILES).find(([, { id }]) => id === profile)?.[0] ??
        `${profile}`) as SrtpKeys['profile'],
      send: Buffer.concat([keys.localMasterKey, keys.localMasterSalt]),
      receive: Buffer.concat([keys.remoteMasterKey, keys.remoteMasterSalt]),
    });
  }

  send(datagram: Uint8Array, ecn: Ecn): void {
    const pair = this.#hooks && this.#pair();
    if (!pair) return;
    const [address, port] = pair.remoteAddr;
    const socket = this.#sockets.get(pair.protocol);
    const bytes = Buffer.from(datagram);
    if (!socket) this.#ice.send(bytes).catch((error) => this.#sendFailed(error));
    else if (ecn) socket.sendMarked(ecn, bytes, port, address);
    else socket.send(bytes, port, address);
  }

  #receive(datagram: Buffer, info: ArrivalInfo): void {
    if (this.#hooks) this.session?.receive(datagram, info);
  }

  #sendFailed(error: Error): void {
    if (this.session) Session.driverOf(this.session).sendFailed(error);
  }
}
