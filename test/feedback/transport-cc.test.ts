import { describe, expect, it } from 'vitest';
import { decodeFeedback, SendHistory, Tfrc, TransportCcRecorder } from '../../src/index.js';
import { AvpccFeedback } from '../../src/session/feedback/avpcc.js';
import { TransportCc } from '../../src/session/feedback/transport-cc.js';
import { Source } from '../../src/session/receiving/source.js';
import { RtpHeader } from '../../src/wire/rtp.js';
import { headerOf, ledgerWith, range } from '../ledger/support.js';
import { rtpPacket } from '../support/rtp.js';

/** With the number in a one-byte header extension of id 3 (RFC 8285 §4.2). */
function numbered(number, { ssrc = 7, payloadBytes = 50 } = {}) {
  const packet = rtpPacket({ ssrc, bytes: 20 + payloadBytes });
  packet[0] |= 0x10;
  packet.set([0xbe, 0xde, 0, 1, 0x31, (number >> 8) & 0xff, number & 0xff], 12);
  return packet;
}

function headerIn(packet) {
  const header = new RtpHeader().readOwn(packet);
  header.findPayload(packet, 0);
  return header;
}

describe('the recorder of transport-cc', () => {
  function recorderWith(numbers, options) {
    const recorder = new TransportCcRecorder({ ssrc: 1, extensionId: 3, ...options });
    const take = (number, at = 10_000, fields = undefined) =>
      recorder.receivedRtp(numbered(number, fields), at);
    let polls = 0;
    const isTaken = numbers.every((number) => take(number));
    return { recorder, take, isTaken, poll: () => recorder.poll(1e6 * ++polls).map(decodeFeedback) };
  }

  it('takes numbered packets, copies and stragglers too, and nothing else', () => {
    const { recorder, isTaken } = recorderWith([1000, 1000, 900, 1]);
    expect([isTaken, recorder.receivedRtp(Buffer.alloc(12), 0)]).toEqual([true, false]);
  });

  it.each([
    [499, []],
    [500, [5]],
  ])('takes an old number %i ms after the last new one for a restart, or not', (ms, bases) => {
    const { take, poll } = recorderWith([262]);
    poll();
    take(5, 10_000 + ms);
    expect(poll().map(({ baseSequence }) => baseSequence)).toEqual(bases);
  });

  it('names the last stream that had a payload, or else the first', () => {
    const { take, poll } = recorderWith([]);
    const named = [
      [8, 0],
      [9, 50],
      [8, 0],
    ].map(([ssrc, payloadBytes], number) => {
      take(number, 10_000, { ssrc, payloadBytes });
      return poll()[0].mediaSsrc;
    });
    expect(named).toEqual([8, 9, 9]);
  });

  it('skips what a second of its bandwidth would not pay for, at two bytes a packet', () => {
    expect(recorderWith(range(1, 150), { bitsPerSecond: 800 }).poll()[0].baseSequence).toBe(100);
  });

  it('holds 8,192 numbers', () => {
    expect(recorderWith([0, 5000, 10_000]).poll()[0].baseSequence).toBe(10_001 - 8192);
  });

  it('gives a history that was told of no extension nothing', () => {
    const [message] = recorderWith([1]).recorder.poll(1e6);
    expect(new SendHistory().receivedFeedback(message, 0)).toBeUndefined();
  });
});

describe("a session's transport-cc", () => {
  const rtcpBitsPerSecond = { senders: 667, receivers: 2000 };
  const settings = { ssrc: 1, transportCc: { id: 3 }, rtcpBitsPerSecond };

  it.each([
    [100, 1, 1280],
    [0, 0, 520],
  ])('pays for a datagram of %i bytes, and counts %i message', (bytes, messages, readyAt) => {
    const counts = {};
    const kind = new TransportCc({ settings, counts, send: () => bytes });
    const arrive = (packet) => kind.receive(packet, headerIn(packet));
    arrive(numbered(1));
    kind.sendDue(0, false);
    arrive(numbered(2));
    expect([counts.transportCcMessagesSent, kind.nextDeadline]).toEqual([messages, readyAt]);
  });
});

describe('RTP/AVPCC', () => {
  const avpcc = () => new AvpccFeedback({ settings: {}, controller: new Tfrc(), sendReport: () => 32 });

  it.each([
    [[1, 2], true],
    [[1, 3], false],
  ])('drives the controller from a report on the numbers %j: %s', (sequences, drives) => {
    const report = { type: 'rr', ssrc: 1, reports: [{ ssrc: 7 }] };
    expect(avpcc().read([report], ledgerWith(sequences).ledger, 100)).toBe(drives);
  });

  function receiving() {
    const reported = [];
    const sendReport = ({ ssrc }) => reported.push(ssrc);
    const kind = new AvpccFeedback({ settings: {}, controller: new Tfrc(), sendReport });
    const [first, second] = [7, 8].map((ssrc) => new Source(ssrc, { clockRates: {}, ecn: {} }, 0));
    function arrive(source, at) {
      const header = headerOf({ ssrc: source.ssrc, sequence: source.counter.packets, at });
      source.record(header, 0);
      kind.record(source, header, 0);
    }
    arrive(first, 1000);
    return { kind, second, first, arrive, reported };
  }

  it.each([
    [199, 7],
    [200, 8],
  ])('with a second stream %i ms after the first reports on %i', (ms, ssrc) => {
    const { kind, second, arrive, reported } = receiving();
    arrive(second, 1000 + ms);
    kind.sendDue(2000);
    expect(reported).toEqual([ssrc]);
  });

  it('reports on its stream until that one has gone', () => {
    const { kind, first, second, reported } = receiving();
    for (const source of [second, first]) {
      kind.remove(source);
      kind.sendDue(2000);
      expect(reported).toEqual([7]);
    }
  });
});
