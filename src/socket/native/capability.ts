import { addon, hasNativeSockets } from '../../addon/index.js';
import type { NativeSocket } from '../../addon/socket.js';
import type { EcnMode } from '../../marks.js';

/** What the system was found to do with the marks of a socket of this family. */
export function ecnModeOf(socket: NativeSocket): EcnMode | undefined {
  if (socket.setsTos()) return socket.readsTos() ? 'setread' : 'setonly';
  return socket.readsTos() ? 'readonly' : undefined;
}

let known: { mode: EcnMode | undefined } | undefined;

/** What a socket here can do with marks: `undefined` if nothing, or if the addon has no sockets here. */
export function systemEcnMode(): EcnMode | undefined {
  known ??= probe();
  return known?.mode;
}

/** Gives no answer if no socket could be opened, for a lack of descriptors may pass. */
function probe(): typeof known {
  if (!hasNativeSockets()) return { mode: undefined };
  let socket: NativeSocket;
  try {
    socket = new (addon().Socket)();
  } catch {
    return { mode: undefined };
  }
  if (socket.open(new (addon().Memory)(), false, false, () => false) < 0) return undefined;
  const mode = ecnModeOf(socket);
  socket.close();
  return { mode };
}
