import { describe, expect, it } from 'vitest';
import { decodeFeedback, SendHistory, TransportCcRecorder } from '../../src/index.js';
import { range } from '../path/support.js';
import { numberedPacket } from '../support/rtp.js';

const numbered = (number, { ssrc = 7, payloadBytes = 50 } = {}) =>
  numberedPacket(number, { ssrc, bytes: 20 + payloadBytes });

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
    expect(recorderWith(range(0, 10_000)).poll()[0].baseSequence).toBe(10_001 - 8192);
  });

  it('gives a history that was told of no extension nothing', () => {
    const [message] = recorderWith([1]).recorder.poll(1e6);
    expect(new SendHistory().receivedFeedback(message, 0)).toBeUndefined();
  });
});
