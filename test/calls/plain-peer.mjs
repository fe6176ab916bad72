// A receiver as RFC 3550 A.1 and A.3 print it. Of the library it uses only the RTCP reader and writer.

const MAX_DROPOUT = 3000;
const MAX_MISORDER = 100;
const NTP_PER_MS = 65.536;

class Source {
  constructor(sequence) {
    this.init(sequence);
  }

  init(sequence) {
    const counts = { cycles: 0, received: 0, expectedPrior: 0, receivedPrior: 0 };
    Object.assign(this, { base: sequence, max: sequence, bad: -1, ...counts });
  }

  update(sequence) {
    const delta = (sequence - this.max) & 0xffff;
    if (delta < MAX_DROPOUT) {
      if (sequence < this.max) this.cycles += 0x10000;
      this.max = sequence;
    } else if (delta <= 0x10000 - MAX_MISORDER) {
      if (sequence !== this.bad) {
        this.bad = (sequence + 1) & 0xffff;
        return;
      }
      this.init(sequence);
    }
    this.received++;
  }

  counts() {
    const expected = this.cycles + this.max - this.base + 1;
    const expectedInterval = expected - this.expectedPrior;
    const lostInterval = expectedInterval - (this.received - this.receivedPrior);
    Object.assign(this, { expectedPrior: expected, receivedPrior: this.received });
    const fractionLost = lostInterval > 0 ? Math.floor((256 * lostInterval) / expectedInterval) : 0;
    return { fractionLost: Math.min(255, fractionLost), cumulativeLost: expected - this.received };
  }
}

/**
 * It reports every `reportMs` × (0.5 to 1.5), and knows nothing of ECN. Its habits: `repeatsBlocks` on silent
 * sources, `countsCycles`, `echoesSr`, and `asksAgain` for each packet of a small gap.
 */
export class PlainPeer {
  #sources = new Map();
  #lastSrs = new Map();

  constructor(library, clock, transmit, { ssrc, cname, ...habits }) {
    Object.assign(this, { library, clock, transmit, ssrc, cname, habits });
    const gapMs = () => habits.reportMs * (0.5 + clock.random());
    this.timer = clock.createTimer(() => {
      this.sendRtcp([]);
      this.timer.set(clock.now() + gapMs());
    });
    this.timer.set(clock.now() + gapMs() / 2);
  }

  receive(bytes) {
    if (bytes[1] < 192 || bytes[1] > 223) {
      const [sequence, ssrc] = [bytes.readUInt16BE(2), bytes.readUInt32BE(8)];
      if (!this.#sources.has(ssrc)) this.#sources.set(ssrc, new Source(sequence));
      const source = this.#sources.get(ssrc);
      const missing = ((sequence - source.max) & 0xffff) - 1;
      if (this.habits.asksAgain && missing > 0 && missing <= 17) this.#ask(ssrc, source.max + 1, missing);
      source.update(sequence);
      return;
    }
    for (const { type, ssrc, ssrcs, ntpSeconds, ntpFraction } of this.library.parseRtcp(bytes).packets) {
      if (type === 'bye') for (const each of ssrcs) this.#sources.delete(each);
      if (type !== 'sr' || !this.habits.echoesSr) continue;
      this.#lastSrs.set(ssrc, {
        stamp: ((ntpSeconds << 16) | (ntpFraction >>> 16)) >>> 0,
        at: this.clock.now(),
      });
    }
  }

  sendRtcp(packets) {
    const { ssrc, cname, habits } = this;
    const reports = [...this.#sources]
      .filter(([, source]) => habits.repeatsBlocks || source.received > source.receivedPrior)
      .map(([each, source]) => {
        const sr = this.#lastSrs.get(each);
        return {
          ssrc: each,
          ...source.counts(),
          highestSequence: source.max + (habits.countsCycles ? source.cycles : 0),
          jitter: 0,
          lastSr: sr?.stamp ?? 0,
          delaySinceLastSr: sr ? Math.floor((this.clock.now() - sr.at) * NTP_PER_MS) : 0,
        };
      });
    const sdes = { type: 'sdes', chunks: [{ ssrc, items: [{ type: 1, text: cname }] }] };
    this.transmit(this.library.writeRtcp([{ type: 'rr', ssrc, reports }, sdes, ...packets]), 0);
  }

  /** RFC 4585 §6.2.1. */
  #ask(mediaSsrc, first, count) {
    const words = [0x81cd0003, this.ssrc, mediaSsrc, (first & 0xffff) * 0x10000 + 2 ** (count - 1) - 1];
    const data = words.map((word) => word.toString(16).padStart(8, '0')).join('');
    this.sendRtcp([{ type: 'opaque', packetType: 205, format: 1, data }]);
  }

  close() {
    this.sendRtcp([{ type: 'bye', ssrcs: [this.ssrc] }]);
    this.timer.set(Infinity);
  }
}
