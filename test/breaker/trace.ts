import { CircuitBreaker, writeRtcp } from '../../src/index.js';

export const OURS = 0xfeedf00d;
export const SECOND = 0x22222222;
export const STRANGER = 0x33333333;
export const PEER = 0x0badcafe;

export const rr = (reports, ssrc = PEER) => ({ type: 'rr', ssrc, reports });
export const ecnCounts = (ce) => ({ ect0: 0, ect1: 0, ce: ce & 0xffff, notEct: 0, lost: 0, duplicates: 0 });
export const xr = (ce) => ({
  type: 'xr',
  ssrc: PEER,
  blocks: [{ type: 'ecn-summary', streams: [{ ssrc: OURS, ...ecnCounts(ce) }] }],
});

/** A payload-specific feedback message with no body: format 1 is a PLI. */
export function feedback(mediaSsrc, ssrc = PEER) {
  const words = [0x81ce0002, ssrc, mediaSsrc].map((word) => word.toString(16).padStart(8, '0'));
  return { type: 'opaque', packetType: 206, format: 1, data: words.join('') };
}

/** RFC 8083 §4.3's limit in bits per second: ten times the simplified equation. */
export const limitOf = (s, rttMs, p) => (8 * 10 * s) / ((rttMs / 1000) * Math.sqrt((2 * p) / 3));

/**
 * A scripted call in whole milliseconds. It sends a frame on each stream every `frameMs`, and the test says what
 * comes back. By default that is 500 packets of 1,000 bytes a second (4 Mbit/s) over a round trip of 100 ms.
 */
export class Trace {
  now = 0;
  verdicts = [];
  frameMs = 20;
  packetsPerFrame = 10;
  packetBytes = 1000;
  rttMs = 100;
  ssrcs = [OURS];
  isMuted = false;
  /** The last sequence number sent on every stream, with its cycles. */
  sequence = 65_000;
  from = undefined;

  constructor(options = {}, fields = {}) {
    this.breaker = new CircuitBreaker(options);
    Object.assign(this, fields);
  }

  run(ms) {
    for (const end = this.now + ms; this.now < end; ) {
      if (!this.isMuted && this.now % this.frameMs === 0) this.sendFrame();
      if (++this.now >= this.breaker.nextDeadline) this.verdicts.push(...this.breaker.poll(this.now));
    }
    return this;
  }

  sendFrame() {
    const packet = Buffer.alloc(this.packetBytes, 0x80);
    packet.writeUInt32BE(90 * this.now, 4);
    for (let i = 0; i < this.packetsPerFrame; i++) {
      packet.writeUInt16BE(++this.sequence & 0xffff, 2);
      for (const ssrc of this.ssrcs) {
        packet.writeUInt32BE(ssrc, 8);
        this.breaker.sentRtp(packet, this.now);
      }
    }
  }

  /** A block that has seen all that was sent, and echoes at once an SR that left one round trip ago. */
  block(fields = {}) {
    const stamp = { ntpSeconds: 1 + this.now, ntpFraction: 0 };
    const sr = {
      type: 'sr',
      ssrc: OURS,
      ...stamp,
      rtpTimestamp: 0,
      packetCount: 0,
      octetCount: 0,
      reports: [],
    };
    this.breaker.sentRtcp(writeRtcp([sr]), Math.max(0, this.now - this.rttMs));
    const lastSr = (stamp.ntpSeconds << 16) >>> 0;
    const calm = { fractionLost: 0, cumulativeLost: 0, jitter: 0, delaySinceLastSr: 0 };
    return { ssrc: OURS, ...calm, highestSequence: this.sequence, lastSr, ...fields };
  }

  receive(...packets) {
    this.verdicts.push(...this.breaker.receivedRtcp(writeRtcp(packets), this.now, this.from));
    return this;
  }

  /** `count` times: waits `gapMs`, then receives the packets that `make` gives. */
  repeat(count, gapMs, make) {
    for (let i = 0; i < count; i++) this.run(gapMs).receive(...make(i));
    return this;
  }

  /** The same, for reports with a block on each stream. */
  reports(count, gapMs, fields = {}) {
    return this.repeat(count, gapMs, () => [rr(this.ssrcs.map((ssrc) => this.block({ ssrc, ...fields })))]);
  }

  /** Reports that show nothing after the last one. */
  frozenReports(count, gapMs, fields = {}) {
    return this.reports(count, gapMs, { highestSequence: this.sequence, ...fields });
  }

  get levels() {
    return this.breaker.levels(this.now);
  }

  /** Each verdict as [breaker, action, time]. */
  get outcome() {
    return this.verdicts.map(({ breaker, action, at }) => [breaker, action, at]);
  }
}
