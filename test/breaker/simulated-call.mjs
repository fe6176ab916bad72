// One stream against a model of a plain RFC 3550 receiver, in virtual time. The breaker sees only bytes, through
// its public methods. `library` is the build under test: the sources in tests, and dist/ in the benchmark.

const OURS = 0xfeedf00d;
const THEIRS = 0x0badcafe;
const NTP_PER_MS = 65.536;

/** RFC 3550 A.1 and A.3. It shares no code with the library. */
class Receiver {
  base;
  highest;
  received = 0;
  expectedBefore = 0;
  receivedBefore = 0;
  lastSr;

  onPacket(sequence) {
    this.base ??= sequence;
    this.highest ??= sequence;
    this.highest += (sequence - this.highest) & 0xffff;
    this.received++;
  }

  blocks(now, repeatsBlock) {
    const received = this.received - this.receivedBefore;
    if (this.received === 0 || (received === 0 && !repeatsBlock)) return [];
    const expected = this.highest - this.base + 1 - this.expectedBefore;
    this.expectedBefore += expected;
    this.receivedBefore += received;
    const block = {
      ssrc: OURS,
      fractionLost: expected === 0 ? 0 : Math.floor((256 * (expected - received)) / expected),
      cumulativeLost: this.expectedBefore - this.received,
      highestSequence: this.highest,
      jitter: 0,
      lastSr: this.lastSr?.stamp ?? 0,
      delaySinceLastSr: this.lastSr ? Math.floor((now - this.lastSr.at) * NTP_PER_MS) : 0,
    };
    return [block];
  }
}

/**
 * Runs until the first verdict, which it gives, or until `durationMs`. Reports go both ways every
 * `reportMs` × (0.5 to 1.5). The hooks take the time, and all are optional: `isMuted`, `losesRtp`, `losesSr`
 * and `losesReport`.
 */
export function simulateCall({ CircuitBreaker, writeRtcp }, clock, call) {
  const { frameMs, packetsPerFrame, packetBytes, rttMs, reportMs, durationMs } = call;
  const breaker = new CircuitBreaker({ rules: call.rules });
  const receiver = new Receiver();
  let verdict;

  const acrossPath = (arrive) => clock.createTimer(arrive).set(clock.now() + rttMs / 2);
  const repeat = (gapMs, act) => {
    const timer = clock.createTimer(() => {
      act(clock.now());
      timer.set(clock.now() + gapMs());
    });
    timer.set(gapMs());
  };
  const reportGapMs = () => reportMs * (0.5 + clock.random());
  const deadline = clock.createTimer(() => {
    verdict ??= breaker.poll(clock.now())[0];
  });

  // Every counter starts where it will wrap within a minute or so.
  let sequence = 0xffff - Math.floor(2000 * clock.random());
  const firstTimestamp = 2 ** 32 - Math.floor(5e6 * clock.random());
  const firstNtpSeconds = 0xffff - Math.floor(60 * clock.random());
  const packet = Buffer.alloc(packetBytes);
  packet[0] = 0x80;
  packet.writeUInt32BE(OURS, 8);

  const sendFrame = (now) => {
    if (call.isMuted?.(now)) return;
    packet.writeUInt32BE((firstTimestamp + Math.round(90 * now)) % 2 ** 32, 4);
    const arriving = [];
    for (let i = 0; i < packetsPerFrame; i++) {
      sequence = (sequence + 1) & 0xffff;
      packet.writeUInt16BE(sequence, 2);
      breaker.sentRtp(packet, now);
      if (!call.losesRtp?.(now)) arriving.push(sequence);
    }
    acrossPath(() => {
      for (const number of arriving) receiver.onPacket(number);
    });
    deadline.set(breaker.nextDeadline);
  };

  const sendSr = (now) => {
    const ntpSeconds = firstNtpSeconds + Math.floor(now / 1000);
    const ntpFraction = Math.floor(((now % 1000) / 1000) * 2 ** 32);
    const counts = { rtpTimestamp: 0, packetCount: 0, octetCount: 0 };
    breaker.sentRtcp(
      writeRtcp([{ type: 'sr', ssrc: OURS, ntpSeconds, ntpFraction, ...counts, reports: [] }]),
      now,
    );
    if (call.losesSr?.(now)) return;
    acrossPath(() => {
      receiver.lastSr = { stamp: (ntpSeconds % 2 ** 16) * 2 ** 16 + (ntpFraction >>> 16), at: clock.now() };
    });
  };

  const sendReport = (now) => {
    const datagram = writeRtcp([
      { type: 'rr', ssrc: THEIRS, reports: receiver.blocks(now, call.repeatsBlock) },
    ]);
    if (call.losesReport?.(now)) return;
    acrossPath(() => {
      verdict ??= breaker.receivedRtcp(datagram, clock.now())[0];
      deadline.set(breaker.nextDeadline);
    });
  };

  repeat(() => frameMs, sendFrame);
  repeat(reportGapMs, sendSr);
  repeat(reportGapMs, sendReport);
  while (!verdict && clock.now() < durationMs) clock.advance(1000);
  return verdict;
}
