import { describe, expect, it } from 'vitest';
import { answerEcnCheck, EcnCheck } from '../../src/ecn/index.js';
import { Ecn } from '../../src/marks.js';
import { findAttribute, readStun, writeStun } from '../../src/wire/stun.js';

const ECN_CHECK = 0x802d;
const FROM = { address: '192.0.2.1', port: 5004 };
const newCheck = (options) => new EcnCheck({ random: Math.random, ...options });
const echoIn = (datagram) => [...findAttribute(readStun(datagram), ECN_CHECK)];

/** The times at which an unanswered check sends, and at which it gives up. */
function schedule(check, answer = () => {}) {
  const sentAt = [];
  for (let now = 0; ; now = check.nextDeadline) {
    const request = check.poll(now);
    if (!request) return { sentAt, endedAt: now };
    sentAt.push(now);
    answer(request, now);
  }
}

describe('the ECN check', () => {
  it.each([
    [Ecn.Ect0, Ecn.Ect0, 0b101, 'passed'],
    [Ecn.Ect1, Ecn.Ect1, 0b011, 'passed'],
    [Ecn.Ect0, Ecn.Ce, 0b111, 'passed'],
    [Ecn.Ect0, Ecn.NotEct, 0b001, 'cleared'],
    [Ecn.Ect0, Ecn.Ect1, 0b011, 'remarked'],
    [Ecn.Ce, Ecn.Ect0, 0b101, 'remarked'],
    [Ecn.NotEct, Ecn.Ce, 0b111, 'remarked'],
  ])('sent as %i and seen as %i echoes %i: %s', (ecn, arrivedAs, echo, outcome) => {
    const check = newCheck({ ecn });
    const request = check.poll(100);
    const response = answerEcnCheck(request, { ecn: arrivedAs, ...FROM });
    expect([echoIn(request), echoIn(response)]).toEqual([
      [0, 0, 0, 0],
      [0, 0, 0, echo],
    ]);
    expect(check.receive(response, 130)).toBe(true);
    expect(check.result).toEqual({ outcome, arrivedAs, rttMs: 30, mapped: FROM });
    expect([check.nextDeadline, check.poll(1000)]).toEqual([Infinity, undefined]);
  });

  it.each([
    [100, 950],
    [1, 820],
  ])('retransmits four times, and with a round trip of %i ms gives up at %i', (rttMs, endedAt) => {
    const check = newCheck({ rttMs });
    expect(schedule(check)).toEqual({ sentAt: [0, 200, 400, 600, 800], endedAt });
    expect(check.result).toEqual({ outcome: 'timed-out' });
  });

  it('goes on after a temporary error, and calls a lasting one unsupported', () => {
    const check = newCheck();
    const { sentAt } = schedule(check, (request, now) =>
      check.receive(answerEcnCheck(request, { ecn: undefined }), now),
    );
    expect([sentAt.length, check.result.outcome]).toEqual([5, 'unsupported']);
  });

  it('knows a plain STUN server by the missing attribute', () => {
    const check = newCheck();
    check.receive(writeStun({ ...readStun(check.poll(0)), type: 0x0101, attributes: [] }), 10);
    expect(check.result.outcome).toBe('unsupported');
  });

  it("ignores its own request, another check's response and an unsigned one", () => {
    const check = newCheck({ password: 'secret' });
    const request = check.poll(0);
    const other = answerEcnCheck(newCheck({ password: 'secret' }).poll(0), { ecn: 2, password: 'secret' });
    const unsigned = writeStun({ ...readStun(request), type: 0x0101 });
    expect([request, other, unsigned].map((datagram) => check.receive(datagram, 1))).toEqual([
      false,
      false,
      false,
    ]);
    expect(check.result).toBeUndefined();
  });

  it("carries an ICE agent's credentials and attributes, and is answered only under the password", () => {
    const priority = { type: 0x0024, value: Buffer.from([1, 2, 3, 4]) };
    const check = newCheck({ username: 'them:us', password: 'secret', attributes: [priority] });
    const request = check.poll(0);
    expect(readStun(request, 'secret').attributes.slice(0, 2)).toEqual([
      { type: 0x0006, value: Buffer.from('them:us') },
      priority,
    ]);
    const answer = (datagram, password) => answerEcnCheck(datagram, { ecn: Ecn.Ect0, ...FROM, password });
    expect(answer(request, 'other')).toBeUndefined();
    expect(answer(request, undefined)).toBeUndefined();
    expect(answer(newCheck().poll(0), 'secret')).toBeUndefined();
    check.receive(answer(request, 'secret'), 1);
    expect(check.result.outcome).toBe('passed');
  });

  it('leaves ordinary Binding requests and responses alone', () => {
    const request = newCheck().poll(0);
    expect(answerEcnCheck(writeStun({ ...readStun(request), attributes: [] }), { ecn: 2 })).toBeUndefined();
    expect(answerEcnCheck(answerEcnCheck(request, { ecn: 2 }), { ecn: 2 })).toBeUndefined();
  });

  it.each(['192.0.2.1', '2001:db8::1'])('never answers %s with more than an unsigned request', (address) => {
    const ours = newCheck().poll(0);
    const bare = { ...readStun(ours), attributes: [{ type: ECN_CHECK, value: Buffer.alloc(4) }] };
    for (const request of [ours, writeStun(bare), writeStun(bare, { hasFingerprint: false })]) {
      const response = answerEcnCheck(request, { ecn: Ecn.Ect0, address, port: 1 });
      expect(response.length).toBeLessThanOrEqual(request.length);
      expect(echoIn(response)).toEqual([0, 0, 0, 0b101]);
      expect(findAttribute(readStun(response), 0x0020) !== undefined).toBe(request === ours);
    }
  });
});
