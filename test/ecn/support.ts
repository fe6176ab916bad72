import { Ecn } from '../../src/marks.js';
import { Link, VirtualClock } from '../../src/testing/index.js';
import { classify } from '../../src/wire/demux.js';
import { parseRtcp, writeRtcp } from '../../src/wire/rtcp/index.js';
import { startCall } from '../support/call.js';

export const METHODS = ['rtp', 'ice', 'leap'];
export const FORMATS = ['ccfb', 'ecn'];

/** Middleboxes, given a source of randomness. */
export const BOXES = {
  clears: () => () => Ecn.NotEct,
  drops:
    () =>
    ({ ecn }) =>
      ecn === Ecn.NotEct ? ecn : undefined,
  dropsSome:
    (clock) =>
    ({ ecn }) =>
      ecn !== Ecn.NotEct && clock.random() < 0.3 ? undefined : ecn,
  swaps:
    () =>
    ({ ecn }) =>
      [Ecn.NotEct, Ecn.Ect0, Ecn.Ect1, Ecn.Ce][ecn],
  ceOnAll: () => () => Ecn.Ce,
  ceOnMarked:
    () =>
    ({ ecn }) =>
      ecn === Ecn.NotEct ? ecn : Ecn.Ce,
};

/** A link whose `edit`, once set, rewrites the RTCP that crosses it. */
export class EditingLink extends Link {
  edit = undefined;

  send(datagram, deliver) {
    if (!this.edit || classify(datagram.bytes) !== 'rtcp') return super.send(datagram, deliver);
    const packets = this.edit(parseRtcp(datagram.bytes).packets);
    if (packets.length > 0) super.send({ ...datagram, bytes: writeRtcp(packets) }, deliver);
  }
}

export const withoutEcn = (packets) =>
  packets.filter(({ type }) => !['xr', 'ccfb', 'ecn-feedback'].includes(type));

/** 100 small packets a second, with a round trip of 40 ms. `ecn` and `feedback` hold for both ends. */
export function startEcnCall({
  seed = 1,
  ecn = {},
  feedback = 'ccfb',
  both = {},
  back = {},
  ...options
} = {}) {
  const clock = new VirtualClock(seed);
  return startCall({
    clock,
    backward: new EditingLink(clock, { delayMs: 20, ...back }),
    both: { ecn, feedback, ...both },
    bitsPerSecond: 80_000,
    source: { maxPacketBytes: 100 },
    ...options,
  });
}

export const failures = ({ ecnEvents }) =>
  ecnEvents.filter(({ state }) => state === 'failed' || state === 'off');

/** What a sender sends and a receiver gets in the next while. */
export function traffic({ clock, sender, receiver }, ms) {
  const totals = () => {
    const [{ packetsSent, packetsSentWithEct0, packetsSentWithEct1 }] = sender.getStats().outbound;
    const received = receiver.getStats().inbound[0]?.packetsReceived ?? 0;
    return [packetsSent, packetsSentWithEct0 + packetsSentWithEct1, received];
  };
  const before = totals();
  clock.advance(ms);
  const [sent, marked, received] = totals().map((total, i) => total - before[i]);
  return { sent, marked, received };
}

/** An edit that passes every set of RFC 6679 counters through `change`. */
export const editCounters = (change) => (packets) =>
  packets.map((packet) => {
    if (packet.type === 'ecn-feedback') return change(packet);
    if (packet.type !== 'xr') return packet;
    const blocks = packet.blocks.map((block) =>
      block.streams ? { ...block, streams: block.streams.map(change) } : block,
    );
    return { ...packet, blocks };
  });
