import type { BatchSocket } from '../../socket/batch/socket.js';
import { splitZone } from './zones.js';

export interface GroupOptions {
  /** For a group: the local interface, as in `dgram`, and the hop limit. */
  multicastInterface?: string;
  multicastTtl?: number;
}

/** A group that a port's sockets have joined. If one of them cannot, it throws and none has. */
export class GroupMembership {
  readonly address: string;
  readonly #group: string;
  readonly #via: string | undefined;
  readonly #sockets: BatchSocket[] = [];

  constructor(address: string, sockets: BatchSocket[], { multicastInterface, multicastTtl }: GroupOptions) {
    const [group, zone] = splitZone(address);
    this.address = address;
    this.#group = group.replace(/^::ffff:/, '');
    this.#via = multicastInterface ?? (zone && `::%${zone}`);
    try {
      for (const socket of sockets) {
        if (this.#via !== undefined) socket.setMulticastInterface(this.#via);
        if (multicastTtl !== undefined) socket.setMulticastTTL(multicastTtl);
        socket.addMembership(this.#group, this.#via);
        this.#sockets.push(socket);
      }
    } catch (error) {
      this.leave();
      throw error;
    }
  }

  leave(): void {
    for (const socket of this.#sockets.splice(0)) {
      try {
        socket.dropMembership(this.#group, this.#via);
      } catch {
        // The socket or the interface is gone, and the membership with it.
      }
    }
  }
}
