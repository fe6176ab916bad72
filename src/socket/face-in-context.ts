import type { AsyncResource } from 'node:async_hooks';
import type { ChannelFace } from './channel.js';
import type { ReceivedBatch } from './inbox.js';

/** Calls a face in its socket's asynchronous context, whichever socket's turn it is. */
export class FaceInContext implements ChannelFace {
  readonly takesBatches: boolean;
  readonly #face: ChannelFace;
  readonly #context: AsyncResource;

  constructor(face: ChannelFace, context: AsyncResource) {
    this.takesBatches = face.takesBatches;
    this.#face = face;
    this.#context = context;
  }

  onReceive(batch: ReceivedBatch, index: number): void {
    this.#context.runInAsyncScope(this.#face.onReceive, this.#face, batch, index);
  }

  onReceiveError(error: Error): void {
    this.#context.runInAsyncScope(this.#face.onReceiveError, this.#face, error);
  }

  onSendError(...failure: Parameters<ChannelFace['onSendError']>): void {
    this.#context.runInAsyncScope(this.#face.onSendError, this.#face, ...failure);
  }
}
