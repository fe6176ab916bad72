import { AsyncResource } from 'node:async_hooks';
import { codedError } from '../../errors.js';
import type { Receipt } from '../native/outbox.js';
import { systemError } from '../system-error.js';
import { checkPort, checkString, invalidType } from '../validate.js';

export type Message = string | ArrayBufferView | readonly (string | ArrayBufferView)[];
export type SendCallback = (error: Error | null, bytes: number) => void;

export type SendArguments =
  | [callback?: SendCallback | undefined]
  | [port?: number | undefined, callback?: SendCallback | undefined]
  | [port?: number | undefined, address?: string | undefined, callback?: SendCallback | undefined]
  | [offset: number, length: number, callback?: SendCallback | undefined]
  | [offset: number, length: number, port?: number | undefined, callback?: SendCallback | undefined]
  | [
      offset: number,
      length: number,
      port?: number | undefined,
      address?: string | undefined,
      callback?: SendCallback | undefined,
    ];

/** One call of `send`. A connected socket's has no port. */
export interface SendRequest {
  bytes: Uint8Array;
  port: number | undefined;
  address: string | undefined;
  callback: SendCallback | undefined;
}

export const alreadyConnected = (): Error => codedError('ERR_SOCKET_DGRAM_IS_CONNECTED', 'Already connected');

function toBytes(part: unknown): Uint8Array {
  if (part instanceof Uint8Array) return part;
  if (typeof part === 'string') return Buffer.from(part);
  if (ArrayBuffer.isView(part)) return new Uint8Array(part.buffer, part.byteOffset, part.byteLength);
  throw invalidType('message', 'a Buffer, TypedArray, DataView or string', part);
}

function slice(message: unknown, offset: unknown, length: unknown): Uint8Array {
  const bytes = toBytes(message);
  const start = Number(offset) >>> 0;
  const end = start + (Number(length) >>> 0);
  if (end <= bytes.length) return bytes.subarray(start, end);
  const name = start > bytes.length ? 'offset' : 'length';
  throw codedError('ERR_BUFFER_OUT_OF_BOUNDS', `"${name}" is outside of buffer bounds`, RangeError);
}

const join = (message: unknown): Uint8Array =>
  Array.isArray(message) ? Buffer.concat(Array.from(message, toBytes)) : toBytes(message);

const asCallback = (value: unknown): SendCallback | undefined =>
  typeof value === 'function' ? (value as SendCallback) : undefined;

/** Reads `[offset, length,] [port, [address,]] [callback]`, telling the forms apart as node:dgram does. */
export function parseSend(message: unknown, args: unknown[], connected: boolean): SendRequest {
  const namesPeer = Boolean(args[3] || (args[2] && !asCallback(args[2])));
  const sliced = connected ? typeof args[1] === 'number' : namesPeer;
  const bytes = sliced ? slice(message, args[0], args[1]) : join(message);
  const at = sliced ? 2 : 0;
  if (connected) {
    if (namesPeer || (!sliced && args[2])) throw alreadyConnected();
    return {
      bytes,
      port: undefined,
      address: undefined,
      callback: asCallback(args[at]) ?? asCallback(args[4]),
    };
  }
  const port = checkPort(args[at]);
  const second = args[at + 1];
  const address = second == null || asCallback(second) ? undefined : checkString('address', second);
  return { bytes, port, address, callback: asCallback(second) ?? asCallback(args[at + 2]) };
}

/** Runs a send's callback on a later tick, in the asynchronous context of the call that it belongs to. */
export class CallbackReceipt extends AsyncResource implements Receipt {
  readonly #request: SendRequest;
  readonly #length: number;

  constructor(request: SendRequest) {
    super('EcnSend');
    this.#request = request;
    this.#length = request.bytes.length;
  }

  settle(errno: number): void {
    process.nextTick(CallbackReceipt.#finish, this, errno);
  }

  static #finish(receipt: CallbackReceipt, errno: number): void {
    const { address, port, callback } = receipt.#request;
    if (errno === 0) receipt.runInAsyncScope(callback as SendCallback, undefined, null, receipt.#length);
    else
      receipt.runInAsyncScope(callback as SendCallback, undefined, systemError(errno, 'send', address, port));
  }
}
