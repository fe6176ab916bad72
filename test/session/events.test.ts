import { expect, it, vi } from 'vitest';
import { Ecn, Session } from '../../src/index.js';
import { VirtualClock } from '../../src/testing/index.js';
import { rtpPacket } from '../support/rtp.js';

function open(options = {}) {
  const transport = { send() {}, ecnMode: 'setread' };
  const session = new Session(transport, { clock: new VirtualClock(), controller: 'fixed', ...options });
  const heard = [];
  session.on('member', ({ change }) => heard.push(change));
  session.on('congestion', ({ ce }) => heard.push(`${ce} CE`));
  session.on('rtp', ({ sequence }) => heard.push(sequence));
  return { session, heard };
}

it('tells what a packet brought about before the packet itself', () => {
  const { session, heard } = open();
  for (const [sequence, ecn] of [Ecn.Ect0, Ecn.Ect0, Ecn.Ce].entries())
    session.receive(rtpPacket({ sequence }), { ecn });
  expect(heard).toEqual([0, 'joined', 1, '1 CE', 2]);
});

it('lets a listener finish before the events that it causes', () => {
  const { session, heard } = open();
  session.once('rtp', () => {
    session.receive(rtpPacket({ sequence: 1 }));
    heard.push('finished');
  });
  session.receive(rtpPacket({ sequence: 0 }));
  expect(heard).toEqual([0, 'finished', 'joined', 1]);
});

it('keeps the events that a throwing listener held up, in their order', () => {
  const { session, heard } = open();
  session.once('member', () => {
    throw new Error('thrown');
  });
  session.receive(rtpPacket({ sequence: 0 }));
  expect(() => session.receive(rtpPacket({ sequence: 1 }))).toThrow('thrown');
  session.receive(rtpPacket({ sequence: 2 }));
  expect(heard).toEqual([0, 'joined', 1, 2]);
});

it('is not confused by an SRTP hook that feeds another session', () => {
  const other = open();
  const pass = (bytes) => {
    other.session.receive(rtpPacket({ sequence: 99, ssrc: 8 }));
    return bytes;
  };
  const srtp = { protectRtp: pass, protectRtcp: pass, unprotectRtp: pass, unprotectRtcp: pass };
  const { session, heard } = open({ srtp });
  session.receive(rtpPacket({ sequence: 1 }));
  session.addStream({ payloadType: 96, clockRate: 8000 }).send(Buffer.alloc(5), { timestamp: 0 });
  expect([heard, session.getStats().outbound[0].bytesSent]).toEqual([[1], 5]);
});

it('reports again with the next packet, after its transport has thrown from the timer', () => {
  const clock = new VirtualClock();
  const send = vi.fn().mockImplementationOnce(() => {
    throw new Error('thrown');
  });
  const session = new Session({ send }, { clock, feedback: 'none' });
  expect(() => clock.advance(10_000)).toThrow('thrown');
  session.receive(rtpPacket({ sequence: 0 }));
  clock.advance(10_000);
  expect(send.mock.calls.length).toBeGreaterThan(1);
});

it('sets its timer only once a step is over', () => {
  const steps = [];
  const clock = {
    now: () => 0,
    epochMs: 0,
    random: () => 0.5,
    createTimer: () => ({ set: () => steps.push('timer') }),
  };
  const session = new Session({ send: (_, __, kind) => steps.push(kind) }, { clock, controller: 'fixed' });
  session.addStream({ payloadType: 0, clockRate: 8000 }).send(Buffer.alloc(1), { timestamp: 0 });
  expect(steps).toEqual(['timer', 'rtp', 'timer']);
});

it.each(['rtp', 'unrecovered', 'close', 'the transport'])('closes in full although %s throws', (culprit) => {
  let isClosing = false;
  const did = [];
  const act = (name) => () => {
    if (isClosing) did.push(name);
    if (isClosing && name === culprit) throw new Error(name);
  };
  const transport = { send: act('the transport'), close: act('free the port') };
  const session = new Session(transport, { clock: new VirtualClock(), latencyMs: 500 });
  for (const name of ['rtp', 'unrecovered', 'close']) session.on(name, act(name));
  session.addStream({ payloadType: 0, clockRate: 8000 }).send(Buffer.alloc(160), { timestamp: 0 });
  for (const sequence of [1, 2, 4]) session.receive(rtpPacket({ sequence }));
  isClosing = true;
  expect(() => session.close()).toThrow(culprit);
  expect(did).toEqual(['the transport', 'free the port', 'unrecovered', 'rtp', 'close']);
});

it('says close although the listener that closed it throws', () => {
  const { session } = open();
  const onClose = vi.fn();
  session.on('close', onClose).on('rtp', () => {
    session.close();
    throw new Error('in the clean-up');
  });
  expect(() => session.receive(rtpPacket())).toThrow('in the clean-up');
  expect(onClose).toHaveBeenCalledOnce();
});

it('goes on at once with the packets behind one whose listener throws', () => {
  const clock = new VirtualClock();
  const { session, heard } = open({ clock, latencyMs: 500 });
  for (const sequence of [1, 2, 4, 5]) session.receive(rtpPacket({ sequence }));
  session.once('rtp', () => {
    throw new Error('a bad frame');
  });
  expect(() => session.receive(rtpPacket({ sequence: 3 }))).toThrow('a bad frame');
  clock.advance(0);
  expect(heard.filter(Number.isInteger)).toEqual([1, 2, 3, 4, 5]);
});
