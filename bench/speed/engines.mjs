// What one RTP packet costs in the ECN counter, the feedback recorder and the circuit breaker together.
import assert from 'node:assert/strict';
import { CircuitBreaker, Ecn, EcnCounter, FeedbackRecorder, writeRtcp } from 'ecn-rtp';
import { measure } from './meter.mjs';

const SSRC = 0xfeed0001;
// Video of about 10 Mbit/s. Times have fractions, as real ones do.
const PACKET_BYTES = 1200;
const PACKET_GAP_MS = 1.03;
const PACKETS_PER_FRAME = 32;
const TICKS_PER_FRAME = 3000;
const MARKER = 0x80;
const PAYLOAD_TYPE = 96;

/** Times that are on the heap already, as `rinfo.receivedAt` is. The null keeps V8 from storing them as raw doubles. */
function timesOnHeap(count) {
  const times = new Array(count).fill(null);
  for (let i = 0; i < count; i++) times[i] = i * PACKET_GAP_MS;
  return times;
}

/**
 * With `writesReports`, the feedback is also drawn and written whenever it is due. Without `timesAreGiven`, each
 * time is computed here, and V8 may allocate to pass it.
 */
export async function engines({ writesReports, timesAreGiven, count }) {
  const times = timesAreGiven && timesOnHeap(3 * count);
  const counter = new EcnCounter();
  const recorder = new FeedbackRecorder({ ssrc: 1 });
  const breaker = new CircuitBreaker();
  const packet = Buffer.alloc(PACKET_BYTES);
  const header = new DataView(packet.buffer);
  header.setUint8(0, 0x80);
  header.setUint32(8, SSRC);
  let sent = 0;
  let reported = 0;

  function report(feedback) {
    for (const message of feedback) {
      writeRtcp([message]);
      reported += message.streams[0].packets.length;
    }
  }

  function step() {
    const now = times ? times[sent] : sent * PACKET_GAP_MS;
    const sequence = sent & 0xffff;
    header.setUint8(1, (sent + 1) % PACKETS_PER_FRAME === 0 ? MARKER | PAYLOAD_TYPE : PAYLOAD_TYPE);
    header.setUint16(2, sequence);
    header.setUint32(4, Math.floor(sent++ / PACKETS_PER_FRAME) * TICKS_PER_FRAME);
    counter.record(sequence, Ecn.Ect1);
    if (!recorder.receivedRtp(packet, Ecn.Ect1, now)) assert.fail('The recorder refused a packet');
    breaker.sentRtp(packet, now);
    if (writesReports && now >= recorder.nextDeadline) report(recorder.poll(now));
  }

  const result = await measure((packets) => {
    const whole = Math.ceil(packets);
    for (let i = 0; i < whole; i++) step();
    return whole;
  }, count);

  const last = recorder.flush(sent * PACKET_GAP_MS);
  report(last);
  assert.deepEqual([counter.ect1, counter.lost, counter.duplicates], [sent, 0, 0]);
  if (writesReports) {
    assert.equal(reported, sent);
  } else {
    const { beginSequence, packets } = last.at(-1).streams[0];
    assert.equal((beginSequence + packets.length) & 0xffff, sent & 0xffff);
  }
  assert.ok(breaker.nextDeadline < Infinity, 'The breaker saw no packet');
  return result;
}
