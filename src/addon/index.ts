import { join } from 'node:path';
import { codedError } from '../errors.js';
import type { RtcpAddon } from './rtcp.js';
import type { SocketAddon } from './socket.js';
import type { TimerAddon } from './timer.js';

export type Addon = RtcpAddon & SocketAddon & TimerAddon;

let loaded: Addon | undefined;

/** Loads the addon on first use, so that what needs none works where there is none. */
export function addon(): Addon {
  loaded ??= load();
  return loaded;
}

/** The addon, for the parts that poll on Node's loop. Bun and Deno load it, and then crash in libuv's calls. */
export function loopAddon(): Addon {
  const { platform, versions } = process;
  const runtime = versions.bun ? 'Bun' : versions.deno ? 'Deno' : undefined;
  if (runtime || (platform !== 'linux' && platform !== 'darwin')) {
    throw codedError(
      'ERR_UNSUPPORTED_PLATFORM',
      `ecn-rtp's sockets need Node.js on Linux or macOS, not ${runtime ?? platform}. Use node:dgram here, without ECN.`,
    );
  }
  return addon();
}

function load(): Addon {
  try {
    return require('node-gyp-build')(join(__dirname, '..', '..')) as Addon;
  } catch (cause) {
    const tools = process.platform === 'win32' ? "Visual Studio's C++ compiler" : 'a C++17 compiler, make';
    const message =
      `ecn-rtp has no usable native addon for ${process.platform}-${process.arch}. ` +
      `Install ${tools} and Python 3, allow its install script, ` +
      'and run "npm rebuild ecn-rtp --foreground-scripts".';
    throw Object.assign(codedError('ERR_ADDON_UNAVAILABLE', message), { cause });
  }
}
