import { connectSessions, Link, startVideoSource, VirtualClock } from '../../src/testing/index.js';

export const VIDEO = { payloadType: 96, clockRate: 90_000 };

/** Collects an emitter's events of one name, each with the virtual time at which it came. */
export function collect(clock, emitter, name) {
  const events = [];
  emitter.on(name, (event) => events.push({ time: clock.now(), ...event }));
  return events;
}

/**
 * A one-way call in virtual time, at a fixed `bitsPerSecond` unless `sender.controller` says otherwise.
 * `both` are session options for the two ends, and `path` is the forward link's conditions.
 */
export function startCall({ seed = 1, clock = new VirtualClock(seed), path = {}, ...options } = {}) {
  const { both, sender, receiver, stream: streamOptions, source } = options;
  const forward = options.forward ?? new Link(clock, { delayMs: 20, ...path });
  const backward = options.backward ?? new Link(clock, { delayMs: forward.conditions.delayMs });
  const { a, b } = connectSessions(clock, {
    forward,
    backward,
    a: { controller: 'fixed', reducedSize: true, ...both, ...sender },
    b: { reducedSize: true, ...both, ...receiver },
  });
  const maxBitsPerSecond = options.bitsPerSecond ?? (sender?.controller ? undefined : 1e6);
  const stream = a.addStream({ ...VIDEO, maxBitsPerSecond, ...streamOptions });
  const stopSource = startVideoSource(stream, clock, source);
  const ecnEvents = collect(clock, a, 'ecn');
  const verdicts = collect(clock, a, 'breaker');
  return { clock, forward, backward, sender: a, receiver: b, stream, stopSource, ecnEvents, verdicts };
}
