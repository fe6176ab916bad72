import { describe, expect, it } from 'vitest';
import { Ecn } from '../../src/marks.js';
import { classify } from '../../src/wire/demux.js';
import { writeStun } from '../../src/wire/stun.js';
import { failures, startEcnCall } from './support.js';

const credentials = (local, remote) => ({
  localUfrag: local,
  localPassword: `${local}'s password`,
  remoteUfrag: remote,
  remotePassword: `${remote}'s password`,
});
const ice = (more) => ({ ecn: { method: 'ice', ...more } });

function tap(link) {
  const seen = [];
  link.conditions.middlebox = ({ bytes, ecn }) => {
    seen.push({ kind: classify(bytes), ecn, bytes: Buffer.from(bytes) });
    return ecn;
  };
  return seen;
}

describe('starting with STUN', () => {
  it('sends a marked, signed check beside unmarked media, and is active a round trip later', () => {
    const call = startEcnCall({
      sender: ice({ ice: credentials('a', 'b') }),
      receiver: ice({ ice: credentials('b', 'a') }),
    });
    const [out, back] = [tap(call.forward), tap(call.backward)];
    call.clock.advance(39);
    const marked = out.filter(({ ecn }) => ecn !== Ecn.NotEct);
    expect(marked).toMatchObject([{ kind: 'stun', ecn: Ecn.Ect0 }]);
    expect(marked[0].bytes.includes('b:a')).toBe(true);
    expect(back.filter(({ kind }) => kind === 'stun')).toMatchObject([{ ecn: Ecn.NotEct }]);
    call.clock.advance(5000);
    expect(call.ecnEvents).toMatchObject([{ state: 'active', time: 40 }]);
    expect(out.filter(({ kind }) => kind === 'stun')).toHaveLength(1);
  });

  it.each([
    ['has another password', ice({ ice: credentials('c', 'a') })],
    ['ignores STUN', { ecn: { method: 'rtp' } }],
  ])('does not blame the path when the peer %s', (_, receiver) => {
    const call = startEcnCall({ sender: ice({ ice: credentials('a', 'b') }), receiver });
    call.clock.advance(10_000);
    expect(call.ecnEvents).toMatchObject([{ state: 'failed', reason: 'no-ecn-feedback' }]);
  });

  it('fails with a peer that cannot read marks', () => {
    const call = startEcnCall({ both: ice(), receiver: { ecnMode: 'setonly' } });
    call.clock.advance(3000);
    expect(call.ecnEvents).toMatchObject([{ state: 'failed', reason: 'no-ecn-feedback' }]);
  });

  it.each([1000, 2000, 3000, 4000, 8000])('outlasts %i ms in which nothing gets through', (ms) => {
    const call = startEcnCall({ both: { ...ice(), breakers: false }, path: { loss: 1 } });
    call.clock.advance(ms);
    call.forward.conditions.loss = 0;
    call.clock.advance(3000);
    expect([failures(call), call.sender.ecn.state]).toEqual([[], 'active']);
  });

  it('stops checking when the media does', () => {
    const call = startEcnCall({ both: ice(), path: { loss: 1 } });
    call.clock.advance(100);
    call.stopSource();
    call.clock.advance(3000);
    const out = tap(call.forward);
    call.clock.advance(10_000);
    expect(new Set(out.map(({ kind }) => kind))).toEqual(new Set(['rtcp']));
  });

  it('leaves other STUN to the application', () => {
    const call = startEcnCall({ both: ice() });
    const datagrams = [];
    for (const session of [call.sender, call.receiver])
      session.on('datagram', (data) => datagrams.push(data));
    const keepAlive = writeStun({ type: 1, transactionId: Buffer.alloc(12), attributes: [] });
    call.sender.sendDatagram(keepAlive);
    call.clock.advance(1000);
    expect(datagrams).toEqual([keepAlive]);
  });

  it('refuses incomplete credentials at once, without showing them', () => {
    const long = { ...credentials('a', 'b'), remotePassword: 'secret'.repeat(50) };
    expect(() => startEcnCall({ both: ice({ ice: { localUfrag: 'a' } }) })).toThrow(/ecn.ice.localPassword/);
    expect(() => startEcnCall({ both: ice({ ice: long }) })).toThrow(/^ecn.ice.remotePassword(?!.*secret)/);
  });
});
