import { AsyncResource } from 'node:async_hooks';
import { addon, hasNativeSockets } from '../addon/index.js';
import { codedError } from '../errors.js';
import type { EcnMode } from '../marks.js';
import { bufferSize } from './buffer-size.js';
import type { Channel, ChannelOptions, ChannelOwner, ChannelPlace } from './channel.js';
import { DgramChannel } from './fallback/channel.js';
import { systemEcnMode } from './native/capability.js';
import { NativeChannel } from './native/channel.js';

type OpeningOptions = ChannelOptions & { recvBufferSize?: number; sendBufferSize?: number };

/** The state that both kinds of socket have. It is kept apart, so that no property of a subclass can collide with it. */
export class SocketCore {
  /** Present from binding until closing. */
  channel: Channel | undefined;
  isClosed = false;
  dscp = 0;
  /** A socket that can be unbound binds here, as joining a group needs a port. */
  bindForMembership: (() => void) | undefined;
  readonly #isNative = hasNativeSockets();
  /** As in node:dgram, what comes from the network runs in the asynchronous context that the socket was made in. */
  readonly context = new AsyncResource('EcnSocket');
  #referenced = true;
  #ecnMode: { value: EcnMode | undefined } | undefined;

  constructor() {
    // A missing addon shows when the socket is made.
    if (this.#isNative) addon();
  }

  get ecnMode(): EcnMode | undefined {
    return this.#ecnMode ? this.#ecnMode.value : systemEcnMode();
  }

  /** Passes on an ECN mark or a DSCP, unless it would be lost without a word. */
  checkCarries<Mark extends number>(mark: Mark): Mark {
    if (this.#isNative || mark === 0) return mark;
    throw codedError(
      'ERR_ECN_UNSUPPORTED',
      'This socket runs on node:dgram, which sets neither ECN nor DSCP. Ask for a mark only if ecnMode is defined.',
    );
  }

  open(place: ChannelPlace, options: OpeningOptions, owner: ChannelOwner): Channel {
    const Kind = this.#isNative ? NativeChannel : DgramChannel;
    // Or else the channel would keep the context of the first sender alive.
    const channel = this.context.runInAsyncScope(() => new Kind(place, options, owner));
    try {
      for (const name of ['recvBufferSize', 'sendBufferSize'] as const)
        if (options[name]) bufferSize(channel.flushed(), name, options[name]);
    } catch (error) {
      channel.close();
      throw error;
    }
    this.channel = channel;
    this.#ecnMode = { value: channel.ecnMode };
    channel.setReferenced(this.#referenced);
    return channel;
  }

  setReferenced(referenced: boolean): void {
    this.#referenced = referenced;
    this.channel?.setReferenced(referenced);
  }

  /** `onClosed` runs on a later tick, after the callbacks of the sends. */
  close(onClosed: () => void): void {
    const { channel } = this;
    this.isClosed = true;
    this.channel = undefined;
    if (channel) channel.close(() => process.nextTick(onClosed));
    else process.nextTick(onClosed);
  }
}
