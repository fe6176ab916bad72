import { AsyncResource } from 'node:async_hooks';
import { type EventEmitter, errorMonitor } from 'node:events';

/** Runs one of the two, according to how the socket's bind under way ends. */
export function afterBind(socket: EventEmitter, onBound: () => void, onFailed?: () => void): void {
  const succeed = (): void => {
    socket.off(errorMonitor, fail);
    onBound();
  };
  const fail = (): void => {
    socket.off('listening', succeed);
    onFailed?.();
  };
  socket.once('listening', succeed).once(errorMonitor, fail);
}

/** The calls that wait for a socket to be bound. As in node:dgram, a failure drops them. */
export class BindQueue {
  readonly #socket: EventEmitter;
  readonly #onDropped: () => void;
  #calls: (() => void)[] = [];

  constructor(socket: EventEmitter, onDropped: () => void) {
    this.#socket = socket;
    this.#onDropped = onDropped;
  }

  get isEmpty(): boolean {
    return this.#calls.length === 0;
  }

  /** The call will run in the present asynchronous context, and not in that of the one which began the bind. */
  add(call: () => void): void {
    if (this.isEmpty) {
      afterBind(
        this.#socket,
        () => {
          for (const next of this.#calls.splice(0)) next();
        },
        () => {
          this.#calls = [];
          this.#onDropped();
        },
      );
    }
    const context = new AsyncResource('EcnWait');
    this.#calls.push(() => context.runInAsyncScope(call));
  }
}
