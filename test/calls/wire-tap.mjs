import { payloadOffsetOf } from './cipher.mjs';

export const RTX_TYPES = { 35: 37, 36: 38 };
const MAX_SR_ERROR_MS = 2;
const RESENDABLE = 50;

/** Keeps the truth about a call from the bytes on its path, and notes each rule of RTP that the sender breaks. */
export class WireTap {
  faults = new Set();
  /** By SSRC. */
  streams = new Map();
  totals = { packets: 0, marked: 0, bytes: 0, arrived: 0 };
  #call;

  constructor(call) {
    this.#call = call;
  }

  /** Gives a note on an RTP packet, for `arrived`. */
  sent(bytes, ecn) {
    if (bytes[1] >= 192 && bytes[1] <= 223) return this.#checkReports(bytes);
    const packet = this.#call.setup.options.profile === 'avpcc' ? withoutAvpcc(bytes) : bytes;
    const isRtx = Object.values(RTX_TYPES).includes(packet[1] & 0x7f);
    const payloadOffset = payloadOffsetOf(packet);
    const [sequence, ssrc] = [packet.readUInt16BE(2), packet.readUInt32BE(8)];
    const serial = packet.readUInt32BE(payloadOffset + (isRtx ? 2 : 0));
    const stream = this.streams.get(ssrc) ?? {
      packets: 0,
      highest: sequence - 1,
      isRtx,
      notes: new Map(),
      bySerial: new Map(),
      recent: [],
    };
    this.streams.set(ssrc, stream);
    const step = ((sequence - stream.highest) << 16) >> 16;
    const extended = stream.highest + step;
    const note = stream.notes.get(extended) ?? {
      ssrc,
      extended,
      serial,
      step,
      // The timestamps have jumped if they leave the clock by over ten seconds of video.
      hasLeapt:
        Math.abs((packet.readUInt32BE(4) - stream.timestamp) | 0) >
        96 * (this.#call.clock.now() - stream.at) + 900_000,
      missedBy: new Set(this.#call.peers),
    };
    if (note.serial !== serial) this.faults.add('a sequence number served two payloads');
    if (step < -1000 && !stream.notes.has(extended)) this.faults.add('the numbering went back');
    stream.notes.set(extended, note);
    stream.bySerial.set(serial, note);
    stream.highest = Math.max(stream.highest, extended);
    stream.packets++;
    Object.assign(stream, { timestamp: packet.readUInt32BE(4), at: this.#call.clock.now() });
    if (stream.recent.push(packet) > RESENDABLE) stream.recent.shift();
    const { totals } = this;
    totals.packets++;
    totals.bytes += packet.length;
    totals.marked += Number(ecn !== 0);
    note.copiesSent = (note.copiesSent ?? 0) + 1;
    return note;
  }

  arrived(peer, note) {
    const arrivals = peer.arrivals.get(note.ssrc) ?? {
      copies: 0,
      numbers: new Set(),
      highest: -Infinity,
      lowest: Infinity,
    };
    peer.arrivals.set(note.ssrc, arrivals);
    arrivals.copies++;
    arrivals.highest = Math.max(arrivals.highest, note.extended);
    arrivals.lowest = Math.min(arrivals.lowest, note.extended);
    arrivals.numbers.add(note.extended);
    note.missedBy.delete(peer);
    if (peer === this.#call.peers[0]) this.totals.arrived++;
  }

  /** The packets that a far end may count as lost. RFC 3550 A.1 starts over at two that are over 100 behind. */
  get undelivered() {
    const notes = [...this.streams.values()].flatMap((stream) => [...stream.notes.values()]);
    if (this.#call.setup.plainPeer && notes.some(({ step }) => step <= -100)) return Infinity;
    // A newcomer that gets a late packet also expects those after it, which were sent before its time.
    const isExpected = ({ ssrc, extended }) =>
      this.#call.everyPeer.some(
        ({ arrivals }) =>
          extended > arrivals.get(ssrc)?.lowest &&
          extended < arrivals.get(ssrc).highest &&
          !arrivals.get(ssrc).numbers.has(extended),
      );
    return notes.reduce(
      (sum, note) => sum + note.copiesSent - Number(note.missedBy.size === 0 && !isExpected(note)),
      0,
    );
  }

  #checkReports(bytes) {
    const { library, clock, sources } = this.#call;
    for (const { type, ssrc, rtpTimestamp } of library.parseRtcp(bytes).packets) {
      const source = type === 'sr' && sources.find(({ stream }) => stream.ssrc === ssrc);
      // A source that has taken over another's SSRC sets the time with its first packet.
      if (!source || (this.streams.get(ssrc).recent.at(-1)[1] & 0x7f) !== source.payloadType) continue;
      // After a jump, the earlier line holds until a packet on the new one has left.
      const errorsMs = source.timestampOffsets.map(
        (offset) =>
          (1000 * Math.abs((rtpTimestamp - source.timestampAt(clock.now(), offset)) | 0)) / source.clockRate,
      );
      if (Math.min(...errorsMs) > MAX_SR_ERROR_MS) this.faults.add('a sender report told the wrong time');
    }
  }
}

/** The profile puts a send time after the SSRC, and with its R bit a round trip too. */
function withoutAvpcc(bytes) {
  const packet = Buffer.concat([bytes.subarray(0, 12), bytes.subarray(bytes[1] & 0x40 ? 20 : 16)]);
  packet[1] &= ~0x40;
  return packet;
}
