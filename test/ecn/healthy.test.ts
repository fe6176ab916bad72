import { describe, expect, it } from 'vitest';
import { Ecn } from '../../src/marks.js';
import { expectHealthyCallsToKeepEcn } from './healthy-calls.js';
import { FORMATS, failures, startEcnCall } from './support.js';

describe('on a path that carries marks', () => {
  it('loss, copies, reordering and wraps fail ECN in none of 200 calls', () =>
    expectHealthyCallsToKeepEcn(200));

  it('ECN outlasts a call in which the 16-bit counters really wrap', () => {
    const call = startEcnCall({
      feedback: 'ecn',
      ecn: { nonce: true },
      both: { breakers: false },
      bitsPerSecond: 3.2e6,
      path: { loss: 0.3, duplication: 0.5, jitterMs: 30 },
    });
    call.forward.conditions.middlebox = ({ ecn }) => (ecn && call.clock.random() < 0.5 ? Ecn.Ce : ecn);
    call.clock.advance(60_000);
    const [{ packetsLost, packetsDuplicated, packetsReceivedWithCe }] = call.receiver.getStats().inbound;
    expect(Math.min(packetsLost, packetsDuplicated, packetsReceivedWithCe)).toBeGreaterThan(0x10000);
    expect([failures(call), call.sender.ecn.state]).toEqual([[], 'active']);
  });

  it.each(FORMATS)(
    'ECN outlasts an outage so long that the receiver starts its count over: %s',
    (feedback) => {
      for (const outageMs of [10_000, 40_000]) {
        const call = startEcnCall({
          feedback,
          ecn: { nonce: true },
          both: { breakers: false },
          bitsPerSecond: 320_000,
        });
        call.clock.advance(3000);
        call.forward.conditions.loss = 1;
        call.clock.advance(outageMs);
        call.forward.conditions.loss = 0;
        call.clock.advance(10_000);
        expect([failures(call), call.sender.ecn.state]).toEqual([[], 'active']);
      }
    },
  );
});
