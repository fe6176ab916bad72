import { describe, expect, it } from 'vitest';
import { IceStart } from '../../src/ecn/ice-start.js';
import { EcnSender } from '../../src/ecn/sender.js';
import { Ecn } from '../../src/marks.js';
import { pathWith, range, reportOf } from '../path/support.js';

/** Reporter n has the n-th CNAME. Every draw makes a probe, and leaves a packet marked while comparing. */
function sender(options, names = ['a']) {
  const { path, history, send, read } = pathWith([], { reportGapMs: 2500 });
  const ecn = new EcnSender(path, {
    ...{ method: 'leap', nonce: false, random: () => 0, onChange() {} },
    ...{ multicast: false, mayHaveMissed: () => false },
    ...{ cnameOf: (ssrc) => names[ssrc - 1], ...options },
  });
  ecn.setParticipants([...names], 0);
  function sendSome(count, now = 0) {
    for (const sequence of range(history.packets + 1, history.packets + count))
      send(sequence, now, ecn.mark(history, sequence, Ecn.Ect0, now));
  }
  const hear = (now, ...packets) => ecn.onAcks(read(packets.flat(), now), false, now);
  function results(now, marksFrom, sequences, fields) {
    const results = sequences.map((sequence) => ({
      ssrc: 7,
      sequence,
      index: sequence - 1,
      status: 'received',
      ...fields,
    }));
    ecn.onAcks(path.read([], [{ marksFrom, results }], now), false, now);
  }
  return { ecn, marker: ecn.marker, sendSome, hear, results, names };
}
const EMPTY = (ssrc) => ({ type: 'rr', ssrc, reports: [] });

it.each([
  [3, null],
  [4, 'no-ecn-feedback'],
])('a block on %i marked packets with no word on ECN gives %s (RFC 6679 §7.2.1)', (count, reason) => {
  const { marker, sendSome, hear } = sender();
  sendSome(count);
  hear(100, reportOf(count));
  expect(marker.status.reason).toBe(reason);
});

it('fails at the fifth report in a row whose counters do not add up', () => {
  const { marker, sendSome, hear } = sender();
  sendSome(200);
  hear(100, reportOf(20, {}, { ect0: 20 }));
  const reasons = range(2, 6).map((i) => {
    hear(100 * i, reportOf(20 * i, {}, { ect0: 20 }));
    return marker.status.reason;
  });
  expect(reasons).toEqual([null, null, null, null, 'miscounted']);
});

describe('per-packet results', () => {
  it.each([
    [1999, null],
    [2000, 'cleared'],
  ])('stand in for counters that come %i ms later, or else those give %s', (ms, reason) => {
    const { marker, sendSome, hear, results } = sender();
    sendSome(10);
    results(100, 1, [1], { ecn: Ecn.Ect0 });
    hear(100 + ms, reportOf(10, {}, { notEct: 10 }));
    expect(marker.status.reason).toBe(reason);
  });

  it.each([
    ['one receiver that has sent counters', ['a'], true, 'cleared'],
    ['one of two that has not', ['a', 'b'], false, 'cleared'],
    ['one of two that has', ['a', 'b'], true, null],
  ])('from %s are judged, or else give no verdict', (_, names, hasCounters, reason) => {
    const { marker, sendSome, hear, results } = sender({}, names);
    sendSome(10);
    if (hasCounters) hear(50, reportOf(1, {}, { ect0: 1 }));
    results(100, 1, range(2, 10), { ecn: Ecn.NotEct });
    expect(marker.status.reason).toBe(reason);
  });

  it('count a packet once, although it was first given as lost', () => {
    const { marker, sendSome, results } = sender();
    sendSome(10);
    results(100, 1, range(1, 10), { ecn: Ecn.NotEct, status: 'recovered' });
    expect(marker.status.reason).toBe(null);
  });

  it("take in a phase's first packet", () => {
    const { marker, sendSome, results } = sender();
    sendSome(8);
    results(100, 1, range(1, 8), { status: 'lost' });
    expect(marker.isComparing).toBe(true);
  });

  it.each([
    [0, Ecn.Ect1, 'nonce-mismatch'],
    [0.9, Ecn.Ect0, 'nonce-mismatch'],
    [0, Ecn.Ce, null],
    [0, Ecn.Ect0, null],
  ])('under the nonce, with a draw of %d and the mark %i, give %s', (draw, ecn, reason) => {
    const { marker, sendSome, results } = sender({ nonce: true, random: () => draw });
    sendSome(1);
    results(100, 1, [1], { ecn });
    expect(marker.status.reason).toBe(reason);
  });
});

describe('unmarked packets are tried', () => {
  it.each([[[]], [['a']]])('when nothing is heard from %j', (names) => {
    const { marker, sendSome } = sender({}, names);
    for (const now of [0, 4001, 4100]) sendSome(1, now);
    expect(marker.isComparing).toBe(false);
    sendSome(1, 4101);
    expect(marker.isComparing).toBe(true);
  });

  it('and that goes on once the peer has a name', () => {
    const { ecn, marker, sendSome, names } = sender({}, []);
    for (const now of [0, 4001, 4101]) sendSome(1, now);
    names.push('a');
    ecn.setParticipants([...names], 5000);
    expect(marker.isComparing).toBe(true);
  });

  it.each([
    ['its reports have no block', () => EMPTY(1), true],
    ['they have one that does not move', () => reportOf(1, {}, { ect0: 1 }), true],
    ['only those of its other SSRC have none', () => EMPTY(2), false],
    [
      'one of its SSRCs moves',
      (n) => [...reportOf(n, {}, { ect0: n }, 2), ...reportOf(1, {}, { ect0: 1 })],
      false,
    ],
    ['one moves beside one with no block', (n) => [...reportOf(n, {}, { ect0: n }), EMPTY(1)], false],
  ])('when %s: %s', (_, reportAt, isComparing) => {
    const { marker, sendSome, hear } = sender({ cnameOf: () => 'a' });
    sendSome(1);
    hear(100, reportOf(1, {}, { ect0: 1 }));
    for (const n of [2, 3, 4]) {
      sendSome(1, 500 * n);
      hear(500 * n, reportAt(n));
    }
    expect(marker.isComparing).toBe(isComparing);
  });
});

describe('probing ends', () => {
  function probed(options, names) {
    const ends = sender({ method: 'rtp', ...options }, names);
    ends.sendSome(3);
    const verify = (now, ssrc) => ends.hear(now, reportOf(3, {}, { notEct: 1, ect0: 2 }, ssrc));
    const statesOver = (reports) =>
      range(1, reports).map(() => {
        ends.ecn.onRegularReport(1000);
        return ends.marker.status.state;
      });
    return { ...ends, verify, statesOver };
  }

  it('in a group at the third report (RFC 6679 §7.2.1)', () => {
    const { verify, statesOver } = probed({ multicast: true }, ['a', 'b']);
    for (const ssrc of [1, 2]) verify(100, ssrc);
    expect(statesOver(3)).toEqual(['probing', 'probing', 'active']);
  });

  it('and a whole interval after its members last changed', () => {
    const { ecn, names, verify, statesOver } = probed({ multicast: true }, ['a', 'b']);
    statesOver(3);
    ecn.setParticipants([...names], 1000);
    for (const ssrc of [1, 2]) verify(1000, ssrc);
    expect(statesOver(2)).toEqual(['probing', 'active']);
  });

  it.each([
    [false, 9999, 'probing'],
    [false, 10_000, 'active'],
    [true, 10_000, 'probing'],
  ])('with multicast %s and one CNAME deaf for %i ms, in %s', (multicast, ms, state) => {
    const { verify, statesOver } = probed({ multicast }, ['a', 'b']);
    verify(ms, 1);
    expect(statesOver(3).at(-1)).toBe(state);
  });

  it.each([
    [false, ['a'], 'active'],
    [false, ['a', 'b'], 'probing'],
    [true, ['a'], 'probing'],
  ])('with multicast %s, the CNAMEs %j and a report under no name, in %s', (multicast, names, state) => {
    const { verify, statesOver } = probed({ multicast }, names);
    verify(20_000, 9);
    expect(statesOver(3).at(-1)).toBe(state);
  });
});

it.each([
  ['a', 'probing'],
  [undefined, 'failed'],
])('a group whose ECN failed through %s is %s once a has left', (culprit, state) => {
  const { ecn, marker, names } = sender({ multicast: true }, ['b', 'a']);
  ecn.fail('cleared', 0, culprit);
  names.pop();
  ecn.setParticipants([...names], 100);
  expect(marker.status.state).toBe(state);
});

describe('STUN checks that get no answer', () => {
  /** Sends media every 100 ms for a minute, and gives the marks of the checks and when each request left. */
  function checked({ rttMs = 0, hasProgress, mayHaveMissed = () => false } = {}) {
    const { ecn, marker } = sender({ method: 'ice', mayHaveMissed });
    const requests = [];
    let now = 0;
    const send = (_, mark) => requests.push({ mark, now });
    const start = new IceStart(ecn, { random: () => 0, send });
    for (; now < 60_000; now += 100) {
      start.advance(now);
      start.sentMedia(Ecn.Ect0, rttMs, now);
      if (hasProgress) ecn.progress++;
    }
    return { checks: requests.filter((_, i) => i % 8 === 0), reason: marker.status.reason };
  }

  it('take turns with unmarked ones, and fail ECN at the third if media gets through', () => {
    const { checks, reason } = checked({ hasProgress: true });
    expect([checks.map(({ mark }) => mark), reason]).toEqual([[2, 0, 2], 'no-ecn-feedback']);
  });

  it('prove nothing while we may have missed the answer', () => {
    const { checks, reason } = checked({ hasProgress: true, mayHaveMissed: () => true });
    expect([new Set(checks.map(({ mark }) => mark)), reason]).toEqual([new Set([2]), null]);
  });

  it.each([
    [0, 2200],
    [2000, 4400],
  ])('with a round trip of %i ms give the last of eight requests until %i ms', (rttMs, at) => {
    expect(checked({ rttMs }).checks[1].now).toBe(at);
  });
});

it("does not count a group's reports before its first probe", () => {
  const { ecn, marker, sendSome, hear } = sender({ method: 'rtp', multicast: true });
  for (const now of [1, 2, 3]) ecn.onRegularReport(now);
  sendSome(3);
  hear(100, reportOf(3, {}, { notEct: 1, ect0: 2 }));
  expect(marker.status.state).toBe('probing');
});

it('holds against a block only the marked packets that no counters have covered', () => {
  const { marker, sendSome, hear } = sender();
  sendSome(13);
  hear(100, reportOf(10, {}, { ect0: 10 }));
  for (const [i, now] of [1000, 3000, 5000].entries()) hear(now, reportOf(11 + i));
  for (const now of [7000, 9000]) hear(now, reportOf(13));
  expect(marker.status.reason).toBe(null);
});
