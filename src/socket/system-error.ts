import { constants } from 'node:os';
import { getSystemErrorName } from 'node:util';
import type { CodedError } from '../errors.js';

// Negated, as the addon and libuv give them.
export const EAGAIN = -constants.errno.EAGAIN;
export const EBADF = -constants.errno.EBADF;
export const ECANCELED = -constants.errno.ECANCELED;
export const EINVAL = -constants.errno.EINVAL;
export const EMSGSIZE = -constants.errno.EMSGSIZE;
export const ENOBUFS = -constants.errno.ENOBUFS;

export type SystemError = CodedError & { errno: number; syscall: string; address?: string; port?: number };

/** An error in the shape of Node's own, such as "bind EADDRINUSE 0.0.0.0:5004". */
export function systemError(errno: number, syscall: string, address?: string, port?: number): SystemError {
  const code = getSystemErrorName(errno);
  const where = address ? ` ${address}${port ? `:${port}` : ''}` : '';
  const error = new Error(`${syscall} ${code}${where}`);
  return Object.assign(error, { errno, code, syscall }, address ? { address } : {}, port ? { port } : {});
}

/** Passes on the result of a call into the addon, or throws it if it is an errno. */
export function checked(result: number, syscall: string): number {
  if (result < 0) throw systemError(result, syscall);
  return result;
}
