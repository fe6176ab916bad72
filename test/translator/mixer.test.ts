import { describe, expect, it } from 'vitest';
import { Ecn, withoutEcnReports } from '../../src/index.js';
import { startCall } from '../support/call.js';

describe('withoutEcnReports', () => {
  const summary = { type: 'ecn-summary', streams: [] };
  const block = (blockType) => ({ type: 'opaque', blockType, typeSpecific: 0, data: '' });
  const xr = (...blocks) => ({ type: 'xr', ssrc: 1, blocks });

  it('takes out every report of marks, and nothing else', () => {
    const kept = [{ type: 'rr' }, { type: 'opaque', packetType: 206 }];
    const packets = [...kept, { type: 'ecn-feedback' }, { type: 'ccfb' }, xr(summary), xr(summary, block(4))];
    expect(withoutEcnReports(packets)).toEqual([...kept, xr(block(4))]);
  });

  it("takes out the nonce's blocks when told their type", () => {
    expect(withoutEcnReports([xr(block(4), block(254))], { nonceBlockType: 254 })).toEqual([xr(block(4))]);
  });
});

describe.each(['ccfb', 'ecn'])('a mixer with %s feedback', (feedback) => {
  /** A source, a mixer with a session on each side, and a listener. */
  function startMixer(upstreamBox, downstreamBox) {
    const both = { feedback };
    const up = startCall({ both, path: { middlebox: upstreamBox } });
    const down = startCall({ clock: up.clock, both, path: { middlebox: downstreamBox } });
    down.stopSource();
    up.receiver.on('rtp', ({ payload, timestamp }) => down.stream.send(payload, { timestamp }));
    const reporters = new Set();
    up.sender.on('rtcp', (packets) => {
      for (const { type, ssrc } of packets)
        if (['ccfb', 'ecn-feedback', 'xr'].includes(type)) reporters.add(ssrc);
    });
    down.sender.on('rtcp', (packets) => {
      const passed = withoutEcnReports(packets).filter(({ type }) => type !== 'rr' && type !== 'sdes');
      up.receiver.sendRtcp(passed);
    });
    up.clock.advance(10_000);
    return { up, down, reporters };
  }
  const marksToldTo = ({ sender }) => sender.getStats().outbound[0].remoteInbound.packetsReceivedWithCe;
  function everyTenth() {
    let packets = 0;
    return ({ ecn }) => (ecn !== Ecn.NotEct && ++packets % 10 === 0 ? Ecn.Ce : ecn);
  }

  it('keeps congestion downstream out of the loop upstream', () => {
    const { up, down, reporters } = startMixer(undefined, everyTenth());
    expect(marksToldTo(down)).toBeGreaterThan(50);
    expect(marksToldTo(up)).toBe(0);
    expect([...reporters]).toEqual([up.receiver.ssrc]);
  });

  it('keeps congestion upstream out of the loop downstream', () => {
    const { up, down } = startMixer(everyTenth(), undefined);
    expect(marksToldTo(up)).toBeGreaterThan(50);
    expect(marksToldTo(down)).toBe(0);
  });

  it('keeps ECN upstream when it fails downstream', () => {
    const { up, down } = startMixer(undefined, () => Ecn.NotEct);
    expect(up.sender.ecn.state).toBe('active');
    expect(down.ecnEvents).toContainEqual(expect.objectContaining({ state: 'failed', reason: 'cleared' }));
  });
});
