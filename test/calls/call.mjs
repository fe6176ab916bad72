import { CIPHER } from './cipher.mjs';
import { dice } from './dice.mjs';
import { Listener } from './listener.mjs';
import { MediaSource } from './media-source.mjs';
import { PlainPeer } from './plain-peer.mjs';
import { WireTap } from './wire-tap.mjs';

export const isRtp = (bytes) => bytes[1] < 192 || bytes[1] > 223;

/** A session of ours, its sources, a path and a far end, in virtual time. `library` is the build under test. */
export class Call {
  serial = 0;
  isFrozen = false;
  /** The far end sends no RTCP, as some phones do on hold. */
  isPeerSilent = false;
  /** Changes the far end's RTCP on its way. */
  editReports = undefined;
  verdicts = [];
  /** The RTCP that the far ends have sent. */
  reports = [];
  /** Packets that the controller was told are lost, less those that it was told had come after all. */
  toldLost = 0;
  /** The far ends that get our packets. The first is the peer. */
  peers = [];
  /** With those that have been replaced. */
  everyPeer = [];

  #waiting = [];

  constructor(library, seed, setup) {
    const { VirtualClock, Link, Session } = library;
    const clock = new VirtualClock(seed);
    Object.assign(this, { library, setup, clock, draw: dice(new VirtualClock(seed ^ 0x0dd5eed)) });
    const path = { delayMs: setup.rttMs / 2, bitsPerSecond: setup.linkBitsPerSecond, loss: setup.loss };
    [this.forward, this.backward] = [new Link(clock, path), new Link(clock, path)];
    this.tap = new WireTap(this);

    this.agreed = { ...setup.options };
    this.expectsMarks = !setup.plainPeer && setup.options.feedback !== 'transport-cc';
    const send = (sent, ecn) => {
      const unprotect = isRtp(sent) ? CIPHER.unprotectRtp : CIPHER.unprotectRtcp;
      const bytes = setup.hasSrtp ? unprotect(sent) : sent;
      const note = this.tap.sent(Buffer.from(bytes), ecn);
      this.forward.send({ bytes, ecn }, (datagram) => this.#deliver(datagram, note));
    };
    const options = {
      ...setup.options,
      clock: this.#ourClock(),
      controller: this.#controller(),
      srtp: setup.hasSrtp ? CIPHER : undefined,
    };
    this.session = new Session({ ecnMode: 'setread', send }, options);
    this.session.on('breaker', (verdict) => this.verdicts.push(verdict));
    this.addPeer({ cname: 'peer' });
    this.sources = Object.entries(setup.media).map(([kind, rate]) => new MediaSource(this, kind, rate));
  }

  addPeer({ ssrc = this.draw.whole(1, 2 ** 32 - 1), cname }, place = this.peers.length) {
    const { library, clock, setup } = this;
    const send = (bytes, ecn) => this.peers.includes(peer) && this.fromPeer(bytes, ecn);
    const end = setup.plainPeer
      ? new PlainPeer(library, clock, send, { ssrc, cname, ...setup.plainPeer })
      : new library.Session({ ecnMode: 'setread', send }, { ...this.agreed, clock, ssrc, cname });
    const peer = { end, cname, arrivals: new Map(), timeouts: [] };
    if (!setup.plainPeer && setup.options.latencyMs) peer.listener = new Listener(end, this.tap);
    end.on?.('member', ({ ssrc, change }) => change === 'timed-out' && peer.timeouts.push(ssrc));
    this.peers[place] = peer;
    this.everyPeer.push(peer);
    return peer;
  }

  /** A new offer and answer, which all ends apply at once. */
  agree(update) {
    Object.assign(this.agreed, update);
    for (const end of [this.session, ...this.peers.map(({ end }) => end)]) end.update?.(update);
    if (update.feedback)
      this.expectsMarks =
        !this.setup.plainPeer &&
        ![update, this.setup.options].some(({ feedback }) => feedback === 'transport-cc');
  }

  fromPeer(bytes, ecn = 0) {
    if (this.isPeerSilent) return;
    const edited = this.editReports && !isRtp(bytes) ? this.editReports(Buffer.from(bytes)) : bytes;
    const sent = this.setup.hasSrtp ? CIPHER.protectRtcp(Buffer.from(edited)) : edited;
    const report = { at: this.clock.now(), isDelivered: false };
    this.reports.push(report);
    this.backward.send({ bytes: sent, ecn }, (datagram) => {
      report.isDelivered = true;
      const info = {
        ecn: datagram.ecn,
        receivedAt: this.setup.hasKernelTimes ? this.clock.now() : undefined,
      };
      this.#whenAwake(() => this.session.receive(datagram.bytes, info));
    });
  }

  /** Our process stands still. When it wakes, the encoder may be the first to run. */
  freeze(ms) {
    this.isFrozen = true;
    this.clock.advance(ms);
    const waiting = this.#waiting.splice(0);
    this.isFrozen = false;
    if (this.draw.chance(0.5)) for (const source of this.sources) source.sendFrame();
    for (const act of waiting.sort((a, b) => a.order - b.order)) act();
  }

  #whenAwake(act, order = 0) {
    if (this.isFrozen) this.#waiting.push(Object.assign(act, { order }));
    else act();
  }

  /** Like the system's, it reads the socket before it fires the timers that are overdue. */
  #ourClock() {
    const { clock } = this;
    const createTimer = (callback) => clock.createTimer(() => this.#whenAwake(() => callback(), 1));
    return { epochMs: clock.epochMs, now: () => clock.now(), random: () => clock.random(), createTimer };
  }

  #controller() {
    const { library, setup } = this;
    if (setup.controller === 'fixed') return 'fixed';
    const deaf = { targetBitsPerSecond: 1e9, pacingBitsPerSecond: 1e9, onFeedback() {} };
    const controller = setup.controller === 'deaf' ? deaf : new library[setup.controller]();
    const onFeedback = controller.onFeedback.bind(controller);
    controller.onFeedback = (feedback, now) => {
      for (const { status } of feedback.results)
        this.toldLost += { lost: 1, recovered: -1, received: 0 }[status];
      onFeedback(feedback, now);
    };
    return controller;
  }

  #deliver({ bytes, ecn }, note) {
    for (const peer of this.peers) {
      if (note) this.tap.arrived(peer, note, ecn);
      peer.end.receive(Buffer.from(bytes), { ecn });
    }
  }
}
