import { join } from 'node:path';
import type { RtcpAddon } from './rtcp.js';

export type Addon = RtcpAddon;

let loaded: Addon | undefined;

/** Loads the addon on first use, so that what needs none works where there is none. */
export function addon(): Addon {
  loaded ??= require('node-gyp-build')(join(__dirname, '..', '..')) as Addon;
  return loaded;
}
