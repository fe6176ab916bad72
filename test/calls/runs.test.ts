import { createHash } from 'node:crypto';
import { afterEach, expect, it } from 'vitest';
import * as main from '../../src/index.js';
import { Run } from '../../src/ledger/run.js';
import * as testing from '../../src/testing/index.js';
import { dice } from './dice.mjs';
import { faultyCall, healthyCall } from './generator.mjs';

// Packets that join a run are entered in the ledger late. Nothing that a session says or sends may show that.

const { note } = Run.prototype;
afterEach(() => {
  Run.prototype.note = note;
});

/** A digest of all that the sessions send, emit and count while `play` runs, and how many packets joined runs. */
function watch(play, hasRuns) {
  const hash = createHash('sha1');
  let deferred = 0;
  Run.prototype.note = function (...given) {
    const joins = hasRuns && note.apply(this, given);
    deferred += Number(joins);
    return joins;
  };
  class Session extends main.Session {
    constructor(transport, options) {
      const send = (bytes, ecn, kind) => {
        hash.update(`${options.clock.now()} ${ecn}`).update(bytes);
        transport.send(bytes, ecn, kind);
      };
      super({ ...transport, send }, options);
      this.now = () => options.clock.now();
    }
    emit(name, value) {
      hash.update(`${this.now()} ${name} ${name === 'rtp' ? value.sequence : JSON.stringify(value)}`);
      return super.emit(name, value);
    }
    getStats() {
      const stats = super.getStats();
      hash.update(JSON.stringify(stats));
      return stats;
    }
  }
  play({ ...main, ...testing, Session });
  return { digest: hash.digest('hex'), deferred };
}

function expectNoDifference(seeds, play) {
  let deferred = 0;
  for (let seed = 1; seed <= seeds; seed++) {
    const [withRuns, without] = [true, false].map((hasRuns) =>
      watch((library) => play(library, seed), hasRuns),
    );
    expect(withRuns.digest, `seed ${seed}`).toBe(without.digest);
    deferred += withRuns.deferred;
  }
  expect(deferred).toBeGreaterThan(10_000);
}

/** A server that sends a caller's audio back, while the path and the signalling change at random. */
function echoedCall({ Session, VirtualClock, Link, Ecn }, seed) {
  const clock = new VirtualClock(seed);
  const draw = dice(new VirtualClock(~seed >>> 0));
  const options = {
    clock,
    controller: draw.pick('fixed', 'scream'),
    reducedSize: draw.chance(0.5),
    ...draw.pick({}, { feedback: 'ecn' }, { profile: 'avp' }, { ecn: false }, { ecn: { method: 'leap' } }),
    ...(draw.chance(0.2) && { rtcpBitsPerSecond: { senders: 800, receivers: 2400 } }),
  };
  let fault = 'none';
  const [caller, server] = [0, 1].map((side) => {
    const link = new Link(clock, { delayMs: 15 });
    const arrive = ({ bytes, ecn }) => [server, caller][side].receive(bytes, { ecn });
    const send = (bytes, ecn) => {
      const isHit = draw.chance(0.05);
      if (fault === 'outage' || (fault === 'loss' && isHit) || (fault === 'drop marks' && ecn)) return;
      const mark = fault === 'clear marks' ? Ecn.NotEct : fault === 'queue' && isHit && ecn ? Ecn.Ce : ecn;
      for (let copies = fault === 'copies' && isHit ? 2 : 1; copies > 0; copies--)
        link.send({ bytes, ecn: mark }, arrive);
    };
    return new Session({ ecnMode: 'setread', send }, options);
  });
  const voice = { payloadType: 0, clockRate: 8000 };
  let [microphone, echo] = [caller, server].map((session) => session.addStream(voice));
  server.on('rtp', ({ data }) => echo.forward(data));
  const replace = (stream, session, more) => {
    stream.close();
    return stream.stoppedBy ? stream : session.addStream({ ...voice, ...more });
  };
  const changes = [
    () => (fault = draw.pick('outage', 'loss', 'drop marks', 'clear marks', 'queue', 'copies')),
    () => (fault = 'none'),
    () => (fault = 'none'),
    () => clock.advance(draw.logBetween(100, 8000)),
    () => server.update({ direction: draw.pick('sendrecv', 'sendrecv', 'recvonly') }),
    () => (microphone = replace(microphone, caller, { ssrc: draw.whole(1, 2 ** 32 - 1) })),
    () => (echo = replace(echo, server, { ssrc: microphone.ssrc })),
    () => server.getStats(),
  ];
  for (let packet = 0; packet < 3000; packet++) {
    if (draw.chance(0.004)) draw.pick(...changes)();
    const payloadType = draw.chance(0.01) ? 13 : 0;
    const payload = Buffer.alloc(draw.chance(0.1) ? draw.whole(1, 300) : 160, packet);
    microphone.send(payload, {
      timestamp: Math.round(8 * clock.now()),
      payloadType,
      marker: draw.chance(0.01),
    });
    clock.advance(draw.between(19, 21));
  }
  for (const session of [caller, server]) session.getStats();
}

it('two-way voice is the same with runs as packet by packet', () => {
  expectNoDifference(30, echoedCall);
});

it('generated calls are the same with runs as packet by packet', () => {
  expectNoDifference(10, (library, seed) => {
    healthyCall(library, seed);
    faultyCall(library, seed);
  });
});
