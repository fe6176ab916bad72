// The ordinary events of a call. Each runs to its end, and gives a few words on what it drew.

import { RTX_TYPES } from './wire-tap.mjs';

export const drawFeedback = (draw) =>
  draw.pick('ccfb', 'ccfb', 'transport-cc', 'transport-cc', 'ecn', 'none');
export const drawRepair = (draw) => draw.pick(false, true, { rtxPayloadTypes: RTX_TYPES });

const seconds = (ms) => `${(ms / 1000).toFixed(1)} s`;
const cnameOf = (ssrc, text) => ({ ssrc, items: [{ type: 1, text }] });

/** Sets fields on some objects for a while. */
function during({ clock }, ms, objects, fields) {
  const before = objects.map((each) =>
    Object.fromEntries(Object.keys(fields).map((key) => [key, each[key]])),
  );
  for (const each of objects) Object.assign(each, fields);
  clock.advance(ms);
  for (const [i, each] of objects.entries()) Object.assign(each, before[i]);
  return seconds(ms);
}

function repeat({ clock }, gapMs, act) {
  const timer = clock.createTimer(() => {
    act();
    timer.set(clock.now() + gapMs);
  });
  timer.set(clock.now());
}

/** Two silences with no report between them would be one longer silence. */
function untilReport(call) {
  let isHeard = false;
  const listen = (packets) => {
    isHeard ||= packets.some(({ reports }) => reports?.length > 0);
  };
  call.session.on('rtcp', listen);
  for (let ms = 0; !isHeard && ms < 20_000; ms += 100) call.clock.advance(100);
  call.session.off('rtcp', listen);
}

export const EVENTS = {
  outage(call) {
    const { draw, forward, backward } = call;
    const [way, ...links] = draw.pick(
      ['forward', forward],
      ['back', backward],
      ['both ways', forward, backward],
    );
    const ms = draw.pick(draw.logBetween, draw.between)(100, 8000);
    untilReport(call);
    call.clock.advance(draw.between(0, 5000));
    during(
      call,
      ms,
      links.map(({ conditions }) => conditions),
      { loss: 1 },
    );
    untilReport(call);
    return `${way} for ${seconds(ms)}`;
  },

  mute: (call) =>
    during(call, call.draw.logBetween(200, 40_000), [call.draw.pick(...call.sources)], { isMuted: true }),

  holds(call) {
    const { draw, clock } = call;
    const times = draw.whole(1, 3);
    for (let i = 0; i < times; i++) {
      call.isPeerSilent = true;
      during(call, draw.between(6000, 40_000), call.sources, { isMuted: true });
      call.isPeerSilent = false;
      clock.advance(draw.between(500, 3000));
    }
    return `${times}`;
  },

  'hold by signalling'(call) {
    const ms = call.draw.logBetween(200, 40_000);
    call.session.update({ direction: call.draw.pick('inactive', 'recvonly') });
    call.clock.advance(ms);
    call.session.update({ direction: 'sendrecv' });
    return seconds(ms);
  },

  'new terms'(call) {
    const { draw, setup } = call;
    const update = draw.pick({ feedback: drawFeedback(draw), ecn: {} }, { repair: drawRepair(draw) });
    if (setup.options.profile === 'avpf') call.agree(update);
    return JSON.stringify(update);
  },

  freeze(call) {
    const ms = call.draw.logBetween(100, 20_000);
    call.freeze(ms);
    return seconds(ms);
  },

  'stream replaced'({ draw, sources }) {
    const source = draw.pick(...sources);
    const ssrc = draw.pick(undefined, source.stream.ssrc, draw.whole(1, 2 ** 32 - 1));
    source.stream.close();
    source.open({ ssrc });
  },

  resends(call) {
    const { draw, clock, sources, tap } = call;
    for (let left = draw.whole(1, 30); left > 0; left--) {
      const { stream } = draw.pick(...sources);
      const packet = draw.pick(...(tap.streams.get(stream.ssrc)?.recent ?? []));
      if (packet) stream.forward(packet);
      clock.advance(draw.between(0, 100));
    }
  },

  'source jump'({ draw, sources }) {
    const source = draw.pick(...sources);
    const step = draw.pick(1, -1) * Math.round(draw.logBetween(2, 32_000));
    const [movesSequence, movesTimestamp] = draw.pick([true, false], [false, true], [true, true]);
    if (movesSequence) source.sequence += step & 0xffff;
    if (movesTimestamp) source.timestampOffsets.push(draw.whole(0, 2 ** 32 - 1));
    return `${movesSequence ? `by ${step}` : ''}${movesTimestamp ? ' with the timestamp' : ''}`;
  },

  'upstream trouble'(call) {
    const { draw } = call;
    const fields = { [draw.pick('upstreamLoss', 'upstreamLateness')]: draw.between(0.02, 0.3) };
    return `${Object.keys(fields)} for ${during(call, draw.between(1000, 20_000), call.sources, fields)}`;
  },

  duplicates: (call) =>
    during(call, call.draw.between(500, 10_000), [call.forward.conditions, call.backward.conditions], {
      duplication: call.draw.between(0.01, 0.3),
    }),

  'peer restart'(call) {
    const { draw } = call;
    const [{ end, cname }] = call.peers;
    const [saysBye, keepsSsrc, keepsCname] = [0, 1, 2].map(() => draw.chance(0.5));
    if (saysBye) end.close();
    call.addPeer({ ssrc: keepsSsrc ? end.ssrc : undefined, cname: keepsCname ? cname : `${cname}'` }, 0);
    return JSON.stringify({ saysBye, keepsSsrc, keepsCname });
  },

  'second receiver'(call) {
    if (call.peers.length < 2 && call.setup.options.profile !== 'avpcc') call.addPeer({ cname: 'second' });
  },

  'reports without blocks'(call) {
    const ssrc = call.draw.whole(1, 2 ** 32 - 1);
    const counts = { ntpSeconds: 1, ntpFraction: 0, rtpTimestamp: 0, packetCount: 0, octetCount: 0 };
    const isOwnCname = call.draw.chance(0.3);
    repeat(call, call.draw.logBetween(200, 5000), () => {
      const sdes = { type: 'sdes', chunks: [cnameOf(ssrc, isOwnCname ? 'camera' : call.peers[0].cname)] };
      call.fromPeer(call.library.writeRtcp([{ type: 'sr', ssrc, ...counts, reports: [] }, sdes]));
    });
    return isOwnCname ? 'under another CNAME' : '';
  },

  "a mixer's CNAMEs"(call) {
    const { parseRtcp, writeRtcp } = call.library;
    call.editReports = (bytes) => {
      const { packets } = parseRtcp(bytes);
      packets.find(({ type }) => type === 'sdes')?.chunks.push(cnameOf(555, 'talker'), cnameOf(556, 'other'));
      return writeRtcp(packets);
    };
  },

  'keyframe requests'(call) {
    repeat(call, call.draw.between(300, 3000), () => {
      const [{ end }] = call.peers;
      const words = [0x81ce0002, end.ssrc, call.sources[0].stream.ssrc];
      const data = words.map((word) => word.toString(16).padStart(8, '0')).join('');
      end.sendRtcp([{ type: 'opaque', packetType: 206, format: 1, data }]);
    });
  },

  collision(call) {
    const { ssrc } = call.draw.pick(...call.sources).stream;
    const packets = [
      { type: 'rr', ssrc, reports: [] },
      { type: 'sdes', chunks: [cnameOf(ssrc, 'twin')] },
    ];
    call.fromPeer(call.library.writeRtcp(packets));
  },
};

/** These take no time, and so can fall into the middle of any other. */
export const MOMENTS = [
  'stream replaced',
  'source jump',
  'peer restart',
  'second receiver',
  'collision',
  'new terms',
  'keyframe requests',
];
