import { checkBytes, checkInteger, invalidArgument } from '../../errors.js';
import { Ecn } from '../../marks.js';
import { MAX_BUFFER_BYTES } from '../buffer-size.js';
import { EndpointPeer, type Peer, parsePeer } from '../peer.js';
import { type CommonSocketOptions, SocketBase } from '../socket-base.js';
import { SocketCore } from '../socket-core.js';
import { systemError } from '../system-error.js';
import { checkEcn, tosOf } from '../tos.js';
import { checkOptionalBoolean, checkSocketType, checkString, MAX_PORT, notRunning } from '../validate.js';
import type { ReceivedBatch } from './received-batch.js';

export type { Peer, ReceivedBatch };

export interface BatchSocketOptions extends CommonSocketOptions {
  /** The default is the family of `address`, or else 'udp4'. */
  type?: 'udp4' | 'udp6';
  /** The default, 0, lets the system choose. */
  port?: number;
  /** A numeric address. The default is every address. */
  address?: string;
  /** @internal Keeps out the groups that only other sockets of the host have joined. */
  ownGroupsOnly?: boolean;
}

/** A failed send has the `peer` that the datagram was for. */
export type BatchSocketError = Error & { code?: string; peer?: Peer };

export interface BatchSocketEvents {
  batch: [batch: ReceivedBatch];
  error: [error: BatchSocketError];
  close: [];
}

/** Many peers share it, and the kernel holds up to 208 KiB for each that does not answer ARP. */
const SEND_BUFFER_BYTES = 4 << 20;

function numericPeer(port: number, address: string, ipv6: boolean, name = 'address'): EndpointPeer {
  const peer = parsePeer(port, checkString(name, address), ipv6);
  if (peer) return peer;
  throw invalidArgument(name, `a numeric ${ipv6 ? 'IPv6 or ' : ''}IPv4 address`, address);
}

/** A UDP socket with a mark per datagram, which allocates nothing per datagram in either direction. */
export class BatchSocket extends SocketBase<BatchSocketEvents> {
  readonly type: 'udp4' | 'udp6';
  /** @internal It gets the batches in place of the listeners, which are several objects further off. */
  receiver: { onBatch(batch: ReceivedBatch, socket: BatchSocket): void } | undefined;
  readonly #core: SocketCore;

  /** @internal */
  constructor(options: BatchSocketOptions) {
    const core = new SocketCore();
    super(core);
    this.#core = core;
    if (typeof options !== 'object' || options === null)
      throw invalidArgument('options', 'an object', options);
    const { port = 0, address, recvBufferSize = 0, sendBufferSize = 0 } = options;
    checkInteger('port', port, 0, MAX_PORT);
    checkInteger('recvBufferSize', recvBufferSize, 0, MAX_BUFFER_BYTES);
    checkInteger('sendBufferSize', sendBufferSize, 0, MAX_BUFFER_BYTES);
    checkOptionalBoolean('dontFragment', options.dontFragment);
    this.type = checkSocketType(options.type ?? (String(address).includes(':') ? 'udp6' : 'udp4'));
    const ipv6 = this.type === 'udp6';
    const channel = core.open(numericPeer(port, address ?? (ipv6 ? '::' : '0.0.0.0'), ipv6), options, {
      takesBatches: true,
      onReceive: (batch) => core.context.runInAsyncScope(this.#deliver, this, batch),
      onReceiveError: (error) => this.emit('error', error),
      onSendError: (errno, peer) => {
        const error = Object.assign(systemError(errno, 'send', peer.address, peer.port), { peer });
        core.context.runInAsyncScope(() => process.nextTick(() => this.emit('error', error)));
      },
    });
    // As much of it as the system allows.
    if (sendBufferSize === 0) channel.flushed().setOption('sendBufferSize', SEND_BUFFER_BYTES);
  }

  /**
   * A destination for `send`. The addresses are numeric; an IPv6 socket maps IPv4 ones. With a `localAddress`, such
   * as a batch gives, the datagrams leave from that address of this host.
   */
  peer(port: number, address: string, localAddress?: string): Peer {
    const ipv6 = this.type === 'udp6';
    const peer = numericPeer(checkInteger('port', port, 1, MAX_PORT), address, ipv6);
    if (localAddress === undefined) return peer;
    const from = numericPeer(0, localAddress, ipv6, 'localAddress');
    if (from.isWildcard || from.address === this.#core.channel?.boundAddress) return peer;
    if (from.isIpv4 === peer.isIpv4) return new EndpointPeer(peer.toWords(), 0, ipv6, from);
    throw invalidArgument('localAddress', `of the same family as ${address}`, localAddress);
  }

  /**
   * Copies the bytes, which leave at the end of the tick or on `flush`. A failure comes as an 'error' event
   * and costs no other datagram.
   */
  send(bytes: Uint8Array, to: Peer, ecn: Ecn = Ecn.NotEct): void {
    if (!this.#core.channel) throw notRunning();
    if (!(to instanceof EndpointPeer)) throw invalidArgument('to', 'a Peer from peer() or from a batch', to);
    this.#core.channel.sender.send(
      checkBytes('bytes', bytes),
      to,
      tosOf(this.#core.dscp, this.#core.checkCarries(checkEcn(ecn))),
    );
  }

  /** @internal Room for the next datagram where it will wait for the kernel. It holds until any socket sends. */
  reserve(length: number): Uint8Array | undefined {
    return this.#core.channel?.sender.reserve(length);
  }

  /** Hands what is gathered to the kernel now. */
  flush(): void {
    this.#core.channel?.sender.flush();
  }

  /** Sends what is gathered, frees the port at once, and then emits 'close'. Closing twice is harmless. */
  close(): void {
    if (this.#core.isClosed) return;
    this.#core.close(() => this.emit('close'));
  }

  #deliver(batch: ReceivedBatch): void {
    if (this.receiver) this.receiver.onBatch(batch, this);
    else this.emit('batch', batch);
  }
}

/** Binds at once, or throws an error with a `code` such as EADDRINUSE. */
export function createBatchSocket(options: BatchSocketOptions = {}): BatchSocket {
  return new BatchSocket(options);
}
