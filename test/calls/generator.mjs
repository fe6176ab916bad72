// Seeded calls for test/calls/generated.test.ts and bench/calls.mjs. docs/breakers.md states the method.

import { Call } from './call.mjs';
import { dice } from './dice.mjs';
import { drawFeedback, drawRepair, EVENTS, MOMENTS } from './events.mjs';

const SETTLE_MS = 10_000;
const RECOVERY_MS = 60_000;
const MEASURE_MS = 10_000;
const DRAIN_MS = 2500;
export const STOP_WITHIN_MS = 45_000;
const MEAN_PACKET_BYTES = 1100;

/** RFC 8083 §4.3: the packets in a round trip that a stream may send at a loss p. */
const packetsAllowed = (p) => 10 / Math.sqrt((2 * p) / 3);

function drawSetup(library, seed) {
  const draw = dice(new library.VirtualClock(seed ^ 0x5e70b));
  const profile = draw.pick('avpf', 'avpf', 'avpf', 'avpf', 'avp', 'avp', 'avpcc');
  const isAvpf = profile === 'avpf';
  const video = Math.round(draw.logBetween(300e3, 3e6));
  const media = draw.pick(
    { audio: 48_000 },
    { video },
    profile === 'avpcc' ? { video } : { audio: 48_000, video },
  );
  const plainPeer = {
    reportMs: isAvpf ? draw.pick(250, 1000, 5000) : 5000,
    repeatsBlocks: draw.chance(0.5),
    countsCycles: draw.chance(0.7),
    echoesSr: draw.chance(0.8),
    asksAgain: isAvpf && draw.chance(0.5),
  };
  const feedback = isAvpf ? drawFeedback(draw) : 'none';
  const repair = isAvpf && drawRepair(draw);
  const latencyMs = draw.pick(undefined, draw.whole(20, 1000));
  return {
    options: { profile, feedback, repair, latencyMs, reducedSize: draw.chance(0.5) },
    hasSrtp: profile !== 'avpcc' && draw.chance(0.5),
    controller: profile === 'avpcc' ? 'Tfrc' : draw.pick('Scream', 'Scream', 'Tfrc', 'fixed', 'fixed'),
    forwards: draw.chance(0.5),
    plainPeer: profile !== 'avpcc' && draw.chance(0.4) ? plainPeer : undefined,
    hasKernelTimes: draw.chance(0.7),
    media,
    rttMs: draw.logBetween(2, 300),
    linkBitsPerSecond: 20e6,
    loss: draw.pick(0, 0, draw.logBetween(0.0005, 0.005)),
  };
}

function playEvents(call, count) {
  const { draw, clock } = call;
  const story = [];
  function play(name) {
    const line = story.push(`${(clock.now() / 1000).toFixed(1)} s: ${name}`) - 1;
    story[line] = `${story[line]} ${EVENTS[name](call) ?? ''}`.trim();
  }
  clock.advance(draw.between(0, SETTLE_MS));
  for (let left = count; left > 0; left--) {
    const name = draw.pick('outage', 'outage', ...Object.keys(EVENTS));
    const moment = draw.pick(...MOMENTS);
    const overlap = clock.createTimer(() => call.isFrozen || play(moment));
    if (draw.chance(0.5)) overlap.set(clock.now() + draw.logBetween(1, 10_000));
    play(name);
    clock.advance(draw.between(0, 6000));
    overlap.set(Infinity);
  }
  return story;
}

/** What left and what arrived in the next while, once the path has emptied. */
function measure({ clock, tap, session, sources }) {
  const discarded = () => session.getStats().outbound.reduce((sum, each) => sum + each.packetsDiscarded, 0);
  const before = { ...tap.totals, discarded: discarded() };
  clock.advance(MEASURE_MS);
  const { bytes } = tap.totals;
  for (const source of sources) source.isMuted = true;
  clock.advance(DRAIN_MS);
  const [packets, marked, arrived] = ['packets', 'marked', 'arrived'].map(
    (key) => tap.totals[key] - before[key],
  );
  const offered = packets + discarded() - before.discarded;
  return { bytes: bytes - before.bytes, markedShare: marked / packets, deliveredShare: arrived / offered };
}

function statisticsFaults({ session, tap, peers: [peer], toldLost }) {
  const faults = [];
  for (const { ssrc, packetsSent } of session.getStats().outbound)
    if (packetsSent !== (tap.streams.get(ssrc)?.packets ?? 0)) faults.push('packetsSent is wrong');
  if (toldLost > tap.undelivered)
    faults.push(`the controller heard of ${toldLost} losses, of ${tap.undelivered}`);

  for (const { ssrc, packetsReceived, packetsLost, packetsDuplicated, jitter } of peer.end.getStats?.()
    .inbound ?? []) {
    const { copies, numbers } = peer.arrivals.get(ssrc);
    const sorted = [...numbers].sort((a, b) => a - b);
    const unseen = sorted.at(-1) - sorted[0] + 1 - numbers.size;
    // No receiver can be sure whether a source that jumped within a long gap had lost those packets, or started over.
    const { notes } = tap.streams.get(ssrc);
    const gaps = sorted.slice(1).map((each, i) => [sorted[i], each]);
    const hasJump = ([from, to]) =>
      to - from > 100 &&
      [...notes.values()].some(
        (it) => (it.step > 100 || it.hasLeapt) && it.extended > from && it.extended - it.step < to,
      );
    const jumped = gaps.filter(hasJump).reduce((sum, [from, to]) => sum + to - from, 0);
    if (packetsReceived !== copies) faults.push(`packetsReceived is ${packetsReceived}, not ${copies}`);
    if (packetsLost > unseen || packetsLost < unseen - jumped)
      faults.push(`packetsLost is ${packetsLost}, not ${unseen}`);
    if (packetsDuplicated !== copies - numbers.size && jumped === 0)
      faults.push(`packetsDuplicated is ${packetsDuplicated}, not ${copies - numbers.size}`);
    if (!(jitter >= 0 && jitter < 1)) faults.push(`jitter is ${jitter} s`);
  }
  return faults;
}

/** Plays a call with ordinary events in it, and its twin with none. `faults` is empty if it came to no harm. */
export function healthyCall(library, seed) {
  const setup = drawSetup(library, seed);
  const call = new Call(library, seed, setup);
  const story = playEvents(call, call.draw.whole(1, 5));
  call.clock.advance(RECOVERY_MS);
  const twin = new Call(library, seed, setup);
  if (setup.options.profile === 'avpf')
    twin.agree({ feedback: call.agreed.feedback, repair: call.agreed.repair });
  twin.clock.advance(RECOVERY_MS);
  const [after, usual] = [call, twin].map(measure);

  const [{ listener, arrivals }] = call.peers;
  listener?.checkAllTold(arrivals);
  const faults = [...call.tap.faults, ...statisticsFaults(call), ...(listener?.faults ?? [])];
  for (const { breaker, at } of [...call.verdicts, ...twin.verdicts])
    faults.push(`stopped by ${breaker} at ${Math.round(at / 1000)} s`);
  const rateShare = after.bytes / usual.bytes;
  if (rateShare < 0.5) faults.push(`the rate is ${rateShare.toFixed(2)} of the twin's`);
  if (after.deliveredShare < usual.deliveredShare - 0.03)
    faults.push(`${after.deliveredShare.toFixed(2)} is delivered`);
  const { state, reason } = call.session.ecn;
  // Where RTP/AVP's slow reports miss one, some packets go unmarked to show whether the marks are to blame.
  const endedAt = call.clock.now() - DRAIN_MS;
  const isMissed = ({ at, isDelivered }) => !isDelivered && at > endedAt - 3 * MEASURE_MS && at < endedAt;
  const leastMarked = setup.options.profile === 'avp' && call.reports.some(isMissed) ? 0.5 : 1;
  if (call.expectsMarks ? state !== 'active' || after.markedShare < leastMarked : state === 'active')
    faults.push(`ECN is ${state} (${reason}), with ${after.markedShare.toFixed(2)} marked`);
  const open = call.sources.map(({ stream }) => stream.ssrc);
  if (call.peers[0].timeouts.some((ssrc) => open.includes(ssrc))) faults.push('an open stream timed out');
  return { seed, setup, story, faults, rateShare };
}

const cut = (...ways) => ({
  begin: (call) => ways.map((way) => Object.assign(call[way].conditions, { loss: 1 })),
});

const FAULTS = {
  'dead forward path': cut('forward'),
  'dead return path': cut('backward'),
  'dead both ways': cut('forward', 'backward'),
  'dead from the start': { ...cut('forward'), isFromStart: true },
  // The stream is fitted to the path, at 1.5 to 4 times the limit, so that no call need be drawn again.
  runaway: {
    fit(setup, draw) {
      const [rttMs, loss] = [draw.between(100, 400), draw.between(0.05, 0.4)];
      const video = (draw.between(1.5, 4) * packetsAllowed(loss) * 8000 * MEAN_PACKET_BYTES) / rttMs;
      const { options } = setup;
      return {
        ...setup,
        options: options.profile === 'avpcc' ? { ...options, profile: 'avpf' } : options,
        controller: setup.controller === 'fixed' ? 'fixed' : 'deaf',
        media: { video: Math.round(video) },
        linkBitsPerSecond: Infinity,
        rttMs,
        loss: 0,
        runawayLoss: loss,
      };
    },
    begin: ({ forward, setup }) => Object.assign(forward.conditions, { loss: setup.runawayLoss }),
  },
};

/** A call with ordinary events, and then a lasting fault. `stoppedAfterMs` is until the last stream was stopped. */
export function faultyCall(library, seed) {
  const fault = Object.keys(FAULTS)[seed % Object.keys(FAULTS).length];
  const { fit = (setup) => setup, begin, isFromStart } = FAULTS[fault];
  const setup = fit(drawSetup(library, seed), dice(new library.VirtualClock(seed)));
  const call = new Call(library, seed, setup);
  if (isFromStart && call.draw.chance(0.5)) EVENTS['keyframe requests'](call);
  const story = isFromStart ? [] : playEvents(call, call.draw.whole(0, 3));
  const wasHealthy = call.verdicts.length === 0;
  const brokenAt = call.clock.now();
  begin(call);
  const isStopped = () => call.sources.every(({ stream }) => stream.stoppedBy !== null);
  while (!isStopped() && call.clock.now() - brokenAt < 4 * STOP_WITHIN_MS) call.clock.advance(500);
  const stoppedAfterMs = isStopped() ? call.verdicts.at(-1).at - brokenAt : Infinity;
  return {
    seed,
    setup,
    story,
    fault,
    stoppedAfterMs,
    isCaught: wasHealthy && stoppedAfterMs <= STOP_WITHIN_MS,
  };
}
