import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { feedback, OURS, PEER, rr, STRANGER, Trace, xr } from './trace.js';

const HEAVY = { fractionLost: 255 };
const ONLY_SILENCE = [['rtcp-timeout', 'stop', 5000 + 15_000]];

describe('neither trips a breaker nor holds off the timeout', () => {
  it.each([
    ['a report about another SSRC', (trace) => [rr([trace.block({ ...HEAVY, ssrc: STRANGER })])]],
    ['feedback about another SSRC', () => [feedback(STRANGER)]],
    ['an empty report from a stranger', () => [rr([], STRANGER)]],
    [
      'a report about packets never sent',
      (trace) => [rr([trace.block({ ...HEAVY, highestSequence: 60_000 })], STRANGER)],
    ],
  ])('%s', (_, make) => {
    const trace = new Trace().reports(5, 1000);
    expect(trace.repeat(20, 1000, () => make(trace)).outcome).toEqual(ONLY_SILENCE);
  });

  it.each([
    ['the last report, again and again', () => 4],
    ['all the old reports in turn', (i) => i % 5],
  ])('%s', (_, choose) => {
    const trace = new Trace();
    const sent = [];
    trace.repeat(5, 1000, (i) => {
      sent.push([rr([trace.block(i === 0 ? HEAVY : {})]), feedback(OURS)]);
      return sent[i];
    });
    expect(trace.repeat(20, 1000, (i) => sent[choose(i)]).outcome).toEqual(ONLY_SILENCE);
  });

  it('frozen reports, replayed in turn', () => {
    const trace = new Trace().reports(2, 1000);
    const frozen = { highestSequence: trace.sequence };
    const sent = [];
    trace.repeat(3, 1000, (i) => {
      sent.push(rr([trace.block(frozen)]));
      return [sent[i]];
    });
    expect(trace.repeat(20, 1000, (i) => [sent[i % 3]]).outcome).toEqual(ONLY_SILENCE);
  });

  it('a report so old that its sixteen bits look new', () => {
    const trace = new Trace().reports(5, 1000);
    const old = () => trace.block({ ...HEAVY, lastSr: 0, highestSequence: trace.sequence - 65_536 });
    expect(trace.repeat(20, 1000, () => [rr([old()])]).outcome).toEqual(ONLY_SILENCE);
  });

  it.each([
    [{ address: '192.0.2.9', port: 5005 }, 5005],
    [{ address: '192.0.2.1', port: 9 }, 5005],
    [{ address: '192.0.2.9', port: 5005 }, undefined],
  ])("reports from %o, where the peer's port is %s", (from, port) => {
    const address = '192.0.2.1';
    const trace = new Trace({ peer: { address, port } }, { from: { address, port: 5005 } }).reports(5, 1000);
    expect(Object.assign(trace, { from }).reports(20, 1000, HEAVY).outcome).toEqual(ONLY_SILENCE);
  });
});

describe('a round trip that is missing or impossible', () => {
  it.each([
    ['no SR to echo', { lastSr: 0 }],
    ['an SR that we never sent', { lastSr: 12_345 }],
    ['an SR held for longer than it has existed', { delaySinceLastSr: 65_536 }],
  ])('leaves the congestion breaker idle: %s', (_, fields) => {
    const trace = new Trace({ usability: { maxRttMs: 1 } }).reports(20, 1000, { ...HEAVY, ...fields });
    expect([trace.outcome, trace.levels.congestion]).toEqual([[], 0]);
  });

  it('reads a round trip of -1/65536 s as nearly nothing', () => {
    const trace = new Trace({}, { rttMs: 0 }).reports(20, 1000, { ...HEAVY, delaySinceLastSr: 1 });
    expect(trace.outcome).toEqual([]);
    expect(trace.levels.congestion).toBeGreaterThan(0);
  });
});

describe('a healthy call runs on', () => {
  it('when every report comes twice, and behind a later one', () => {
    const trace = new Trace({ rules: 'draft-02' });
    for (let i = 0; i < 20; i++) {
      const [early, late] = [rr([trace.run(500).block(HEAVY)]), rr([trace.run(500).block()])];
      trace.receive(late).receive(late).receive(early).receive(late).receive(early);
    }
    expect(trace.outcome).toEqual([]);
  });

  it('when the sender jumps back in its numbering', () => {
    const trace = new Trace({}, { packetsPerFrame: 1 }).reports(5, 1000);
    trace.sequence -= 5000;
    expect(trace.reports(30, 1000).outcome).toEqual([]);
  });

  it('when the receiver starts its count of cycles again', () => {
    const trace = new Trace().reports(5, 1000);
    trace.repeat(30, 1000, () => [rr([trace.block({ highestSequence: trace.sequence & 0xffff })])]);
    expect(trace.outcome).toEqual([]);
  });
});

it('takes 256 receivers for a stream, and more once those are silent', () => {
  const trace = new Trace().run(1000);
  for (let ssrc = 0; ssrc < 256; ssrc++) trace.receive(rr([trace.block()], ssrc));
  trace.repeat(30, 1000, () => [rr([trace.block()], 0), rr([trace.block(HEAVY)])]);
  // They count as gone after 26 s, and the newcomer then needs four reports.
  expect(trace.outcome).toEqual([['congestion', 'stop', 1000 + 26_000 + 3000]]);
});

it('keeps every figure finite, whatever comes', () => {
  const uint32 = fc.integer({ min: 0, max: 2 ** 32 - 1 });
  const step = fc.record({
    gapMs: fc.constantFrom(0, 0, 1, 20, 1000, 6000),
    isMuted: fc.boolean(),
    rttMs: fc.constantFrom(0, 100, 5000),
    ce: fc.nat(0xffff),
    noise: fc.uint8Array(),
    fields: fc.record(
      { fractionLost: fc.nat(255), highestSequence: uint32, lastSr: uint32, delaySinceLastSr: uint32 },
      { requiredKeys: [] },
    ),
  });
  const options = fc.record({
    rules: fc.constantFrom('rfc8083', 'draft-02', 'draft-00'),
    equation: fc.constantFrom('simplified', 'full'),
    observeOnly: fc.boolean(),
    reduceFirst: fc.boolean(),
  });
  const property = fc.property(options, fc.array(step, { minLength: 20, maxLength: 40 }), (chosen, steps) => {
    const trace = new Trace({ ...chosen, usability: { maxLoss: 0.1, durationMs: 1 } }, { packetBytes: 12 });
    const figures = [];
    for (const { gapMs, ce, noise, fields, ...state } of steps) {
      Object.assign(trace, state)
        .run(gapMs)
        .receive(rr([trace.block(fields)], PEER), xr(ce));
      trace.breaker.receivedRtcp(noise, trace.now);
      figures.push(...Object.values(trace.levels));
    }
    figures.push(...trace.verdicts.flatMap(Object.values).filter((value) => typeof value === 'number'));
    expect(figures.filter((figure) => !(figure >= 0 && figure < Infinity))).toEqual([]);
  });
  fc.assert(property, { seed: 8083, numRuns: 100 });
});
