import { isIP } from 'node:net';
import { invalidArgument } from '../../errors.js';
import { checkOptionalBoolean, checkSocketType, checkString, checkUint32, invalidType } from '../validate.js';
import type { SocketOptions, SocketType } from './types.js';

/** Checks the options and copies them, each by its name, for they may be inherited. */
export function readOptions(given: SocketOptions | SocketType): SocketOptions {
  if (typeof given !== 'object' || given === null) return { type: checkSocketType(given) };
  const { lookup, signal, recvBufferSize, sendBufferSize, receiveBlockList, sendBlockList } = given;
  if (recvBufferSize) checkUint32('options.recvBufferSize', recvBufferSize);
  if (sendBufferSize) checkUint32('options.sendBufferSize', sendBufferSize);
  if (lookup !== undefined && typeof lookup !== 'function') throw invalidType('lookup', 'a function', lookup);
  for (const [name, list] of Object.entries({ receiveBlockList, sendBlockList }))
    if (list && typeof list.check !== 'function') throw invalidType(name, 'a net.BlockList', list);
  const type = checkSocketType(given.type);
  if (signal !== undefined && (typeof signal !== 'object' || signal === null || !('aborted' in signal)))
    throw invalidType('options.signal', 'an AbortSignal', signal);
  const { reuseAddr, reusePort, ipv6Only, offload, ownBuffers } = given;
  const dontFragment = checkOptionalBoolean('dontFragment', given.dontFragment);
  // With no spread, which would give each socket's options a hidden class of their own.
  return {
    type,
    lookup,
    signal,
    recvBufferSize,
    sendBufferSize,
    receiveBlockList,
    sendBlockList,
    reuseAddr,
    reusePort,
    ipv6Only,
    offload,
    ownBuffers,
    dontFragment,
  };
}

/** The methods that act at once look no name up. */
export function checkNumeric(name: string, address: unknown): string {
  if (isIP(checkString(name, address)) !== 0) return address as string;
  throw invalidArgument(name, 'a numeric IP address', address);
}
