import { describe, expect, it } from 'vitest';
import { Breakers } from '../../src/breaker/breakers.js';
import { settingsFrom } from '../../src/breaker/settings.js';
import { headerOf, ledgerWith, reportOf } from '../ledger/support.js';

/** A session's breakers on one stream. `report` gives what comes back at the end of each second. */
function call(options, { isAudio, target } = {}) {
  const { ledger, stream: account } = ledgerWith([]);
  const breakers = new Breakers(settingsFrom(options, { minTdr: 1000 }));
  const watch = breakers.watch(account, {}, target);
  if (isAudio) watch.isAudio = true;
  const events = [];
  let now = 0;
  function play(seconds, { report, hasRtp, packetBytes = 200, packets = 50 } = {}) {
    for (let left = seconds; left > 0; left--) {
      for (let i = 0; i < packets; i++) {
        const header = headerOf({ at: now + (1000 * i) / packets, timestamp: account.packets, packetBytes });
        account.record(header, account.packets + 1, 2);
        breakers.sent(header);
      }
      now += 1000;
      const heard = report?.(account.packets);
      const verdicts = heard ? breakers.judge(ledger.read(heard, now), now) : [];
      verdicts.push(...breakers.poll(now, hasRtp ? now : -Infinity));
      for (const { breaker } of breakers.takeWarnings() ?? [])
        events.push(`${now / 1000} s: warns of ${breaker}`);
      for (const { breaker } of verdicts) events.push(`${now / 1000} s: ${breaker}`);
    }
    return events;
  }
  return { breakers, account, watch, play };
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
    const { play, breakers } = call(options, stream);
    expect(play(20, { hasRtp: true, packetBytes })).toEqual(events);
    expect(breakers.keptAlive).toBe(events.length > 0 ? 0 : 2);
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

describe('a stream that is watched again', () => {
  it('keeps its evidence if it was only closed', () => {
    const { breakers, account, watch } = call({});
    breakers.close(7);
    expect(breakers.watch(account, {})).toBe(watch);
    watch.state = 'stopped';
    expect(breakers.watch(account, {})).not.toBe(watch);
  });

  it.each([
    ['stopped', true],
    ['closed', false],
  ])('after it was %s restarts the RTCP timeout: %s', (state, restarts) => {
    const { breakers, account, watch, play } = call({});
    play(3);
    watch.state = state;
    breakers.watch(account, {});
    expect(breakers.nextDeadline).toBe(restarts ? Infinity : 7500);
  });
});

it.each([
  ['a fixed rate', {}, undefined, true],
  ['a controller', {}, { isAdaptive: true, targetBitsPerSecond: 1e9 }, false],
  ['a controller, if asked', { countCeAsLoss: true }, { isAdaptive: true, targetBitsPerSecond: 1e9 }, true],
])('marks count as loss under %s: %s', (_, options, target, counts) => {
  const { play, breakers } = call(options, { target });
  play(3, { packets: 50, report: (sent) => reportOf(sent - 10, {}, { ce: sent - 10 }) });
  expect(breakers.levels(3000).congestion > 0).toBe(counts);
});

it('gives no warning outside a session', () => {
  const { ledger, stream, send } = ledgerWith([1]);
  const breakers = new Breakers(settingsFrom({}));
  breakers.watch(stream, {});
  const verdicts = [1, 2, 3, 4, 5, 6].flatMap((second) => {
    send(second + 1, 1000 * second);
    return breakers.judge(ledger.read(reportOf(1), 1000 * second), 1000 * second);
  });
  expect([verdicts.map(({ breaker }) => breaker), breakers.takeWarnings()]).toEqual([
    ['media-timeout'],
    undefined,
  ]);
});
