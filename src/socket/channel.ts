import type { AddressInfo } from 'node:net';
import type { NativeSocket } from '../addon/socket.js';
import type { EcnMode } from '../marks.js';
import type { ReceivedBatch } from './batch/received-batch.js';
import type { Sender, SenderOwner } from './native/sender.js';
import type { EndpointPeer } from './peer.js';

/** Where a channel is to be: an address to bind, or the descriptor of a socket to take over. */
export type ChannelPlace = EndpointPeer | number;

export interface ChannelOptions {
  reuseAddr?: boolean;
  reusePort?: boolean;
  ipv6Only?: boolean;
  offload?: boolean;
  dontFragment?: boolean;
  ownGroupsOnly?: boolean;
}

/** The socket that a channel works for. It may be called in another socket's turn, except with single datagrams. */
export interface ChannelOwner {
  /** Whether `onReceive` takes a whole batch, or one datagram with ticks and microtasks run in between. */
  readonly takesBatches: boolean;
  onReceive(batch: ReceivedBatch, index: number): void;
  onReceiveError(error: Error): void;
  /** Must not call user code at once. */
  onSendError: SenderOwner['onSendError'];
}

/** A negative result is an errno. */
export type Controls = Pick<
  NativeSocket,
  'disconnect' | 'getOption' | 'setMembership' | 'setMulticastInterface' | 'setOption'
>;

/** A bound socket on the event loop: the addon's, or that of node:dgram. Opening one throws as `bind` fails. */
export interface Channel {
  readonly ecnMode: EcnMode | undefined;
  readonly ipv6: boolean;
  /** Present if the socket has just one address of this host. */
  readonly boundAddress: string | undefined;
  readonly kernelDrops: number | undefined;
  readonly sender: Pick<Sender, 'flush' | 'queuedBytes' | 'queuedDatagrams' | 'reserve' | 'send'>;
  /** Calls back once options can be read. Only on Bun is that not at once. */
  whenReady(callback: () => void): void;
  address(): AddressInfo;
  remoteAddress(): AddressInfo;
  /** Tells of a success at once. */
  connect(to: EndpointPeer, done: (errno: number) => void): void;
  /** For a change that must not touch the datagrams that were sent before it. */
  flushed(): Controls;
  setReferenced(referenced: boolean): void;
  /** Calls `onSettled` once each send has been told how it ended. */
  close(onSettled?: () => void): void;
}
