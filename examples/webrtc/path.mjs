// Loopback is never congested, so this plays the routers between the browser and the server. A real server has
// no such file.

import { Ecn } from 'ecn-rtp';

/** Each gives a datagram's mark after the router, or undefined to drop it. */
const ROUTERS = {
  clean: (ecn) => ecn,
  // A path that marks every packet for five seconds counts as broken, not as congested.
  congested: (ecn, count) => (ecn !== Ecn.NotEct && count % 10 !== 0 ? Ecn.Ce : ecn),
  clearing: () => Ecn.NotEct,
  cut: () => undefined,
};

/** One direction. */
export class Path {
  #router = ROUTERS.clean;
  #count = 0;

  set(name) {
    if (!Object.hasOwn(ROUTERS, name)) throw new Error(`A path is one of ${Object.keys(ROUTERS).join(', ')}`);
    this.#router = ROUTERS[name];
  }

  carry(ecn, deliver) {
    const mark = this.#router(ecn, this.#count++);
    if (mark !== undefined) deliver(mark);
  }
}
