import { Ecn } from 'ecn-rtp';

const SEGMENT = new Uint8Array(1432);

/**
 * A bulk flow with TCP Reno's window (RFC 5681): slow start, one more segment a round trip, and half at a
 * loss or an echoed CE (RFC 3168). Nothing is sent twice, since only its share of the link matters.
 */
export function startReno(clock, link, { isEcnCapable = false } = {}) {
  const flow = { bytes: 0 };
  let [window, threshold, next, acked, recoverAt] = [2, Infinity, 0, 0, 0];

  const timeout = clock.createTimer(() => {
    [threshold, window, acked, recoverAt] = [Math.max(2, window / 2), 1, next, next];
    fill();
  });
  const onAck = (number, isMarked) => {
    if (number < acked) return;
    if ((number > acked || isMarked) && number >= recoverAt) {
      window = threshold = Math.max(2, window / 2);
      recoverAt = next;
    } else if (number >= recoverAt) {
      window += window < threshold ? 1 : 1 / window;
    }
    acked = number + 1;
    fill();
  };
  const fill = () => {
    timeout.set(clock.now() + 1000 + link.conditions.queueMs);
    while (next - acked < Math.floor(window)) {
      const number = next++;
      link.send({ bytes: SEGMENT, ecn: isEcnCapable ? Ecn.Ect0 : Ecn.NotEct }, ({ ecn }) => {
        flow.bytes += SEGMENT.length;
        clock.createTimer(() => onAck(number, ecn === Ecn.Ce)).set(clock.now() + link.conditions.delayMs);
      });
    }
  };
  fill();
  return flow;
}
