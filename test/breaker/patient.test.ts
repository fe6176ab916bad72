import { describe, expect, it } from 'vitest';
import { alone, listener } from '../calls/support.js';
import { reportOf } from '../path/support.js';
import { rtpPacket } from '../support/rtp.js';

/** A session with one stream. `report` gives what comes back at the end of each second. */
function call(breakers, { isAudio, controller = 'fixed' } = {}) {
  const { clock, session, hear, rtp } = alone({
    ssrc: 7,
    breakers,
    controller,
    feedback: 'none',
    ecn: { method: 'leap' },
  });
  const stream = session.addStream({
    payloadType: 96,
    clockRate: 8000,
    kind: isAudio ? 'audio' : 'video',
    firstSequence: 1,
  });
  const events = [];
  session.on('breaker-warning', ({ breaker, at }) =>
    events.push(`${Math.ceil(at / 1000)} s: warns of ${breaker}`),
  );
  session.on('breaker', ({ breaker, at }) => events.push(`${Math.ceil(at / 1000)} s: ${breaker}`));
  let sequence = 0;
  function play(seconds, { report, hasRtp, packetBytes = 200, packets = 50 } = {}) {
    for (let left = seconds; left > 0; left--) {
      for (let i = 0; i < 50; i++, clock.advance(20)) {
        if (i < packets) stream.send(Buffer.alloc(packetBytes - 12), { timestamp: 8 * clock.now() });
        if (hasRtp) session.receive(rtpPacket({ ssrc: 1, sequence: sequence++ }));
      }
      if (report) hear(report(rtp.length));
    }
    return events;
  }
  return { session, play };
}

const EMPTY = [{ type: 'rr', ssrc: 1, reports: [] }];
const TIMES_OUT = ['8 s: warns of rtcp-timeout', '15 s: rtcp-timeout'];

describe("with the peer's RTP in place of its reports", () => {
  const KEEP = { rtpKeepsAudioAlive: true };

  it.each([
    ['audio goes on', KEEP, { isAudio: true }, 200, []],
    ['audio of over 128 kbit/s stops', KEEP, { isAudio: true }, 330, TIMES_OUT],
    ['video stops', KEEP, {}, 200, TIMES_OUT],
    ['audio stops by default', {}, { isAudio: true }, 200, TIMES_OUT],
  ])('%s', (_, options, stream, packetBytes, events) => {
    expect(call(options, stream).play(20, { hasRtp: true, packetBytes })).toEqual(events);
  });

  it.each([
    ['audio goes on', KEEP, { isAudio: true }, false],
    ['video stops', KEEP, {}, true],
    ['audio stops by default', {}, { isAudio: true }, true],
  ])('and reports that never have a block, %s', (_, options, stream, isStalled) => {
    const events = call(options, stream).play(14, { hasRtp: true, report: () => EMPTY });
    expect(events.some((event) => event.endsWith('media-timeout'))).toBe(isStalled);
  });
});

describe('reports that show no progress', () => {
  function stalled(options) {
    const ends = call(options);
    ends.play(10, { report: (sent) => reportOf(sent) });
    return ends;
  }
  const STUCK = { report: () => reportOf(500) };

  it('bring one warning halfway, and a stop after 15 s', () => {
    expect(stalled({}).play(16, STUCK)).toEqual(['18 s: warns of media-timeout', '25 s: media-timeout']);
  });

  it('bring the warning at exactly half of a limit that was set', () => {
    expect(stalled({ mediaTimeoutMs: 12_000 }).play(6, STUCK)).toEqual(['16 s: warns of media-timeout']);
  });

  it('count only the time in which we send', () => {
    const { play } = stalled({});
    play(5, STUCK);
    play(30, { ...STUCK, packets: 0 });
    expect(play(12, STUCK).at(-1)).toBe('55 s: media-timeout');
  });
});

it.each([
  ['a fixed rate', {}, undefined, true],
  ['a controller', {}, listener(), false],
  ['a controller, if asked', { countCeAsLoss: true }, listener(), true],
])('marks count as loss under %s: %s', (_, options, controller, counts) => {
  const { play, session } = call(options, { controller });
  play(3, { packets: 50, report: (sent) => reportOf(sent - 10, {}, { ce: sent - 10 }) });
  expect(session.getStats().breakers.congestion > 0).toBe(counts);
});
