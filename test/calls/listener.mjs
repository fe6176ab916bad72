/** The application at a far end with a latency budget. It notes each promise of docs/repair.md that is broken. */
export class Listener {
  faults = new Set();
  #tap;
  /** By SSRC: the highest extended number delivered, and all that were delivered or told of. */
  #streams = new Map();

  constructor(session, tap) {
    this.#tap = tap;
    session.on('rtp', ({ ssrc, payload }) => {
      const note = tap.streams.get(ssrc)?.bySerial.get(payload.readUInt32BE(0));
      const stream = this.#streamOf(ssrc);
      if (!note) this.faults.add("a payload was delivered under another stream's SSRC");
      else if (note.extended <= stream.highest)
        this.faults.add('a packet was delivered twice or out of order');
      stream.highest = Math.max(stream.highest, note?.extended ?? -Infinity);
      stream.known.add(note?.extended & 0xffff);
    });
    session.on('unrecovered', ({ ssrc, firstSequence, packets }) => {
      for (let i = 0; i < packets; i++) this.#streamOf(ssrc).known.add((firstSequence + i) & 0xffff);
    });
  }

  /** Once nothing is on its way or waited for. `arrivals` are the numbers that reached this end, by SSRC. */
  checkAllTold(arrivals) {
    for (const [ssrc, { numbers }] of arrivals) {
      const { known } = this.#streamOf(ssrc);
      if (!this.#tap.streams.get(ssrc).isRtx && [...numbers].some((each) => !known.has(each & 0xffff)))
        this.faults.add('a packet arrived, and was neither delivered nor told of');
    }
  }

  #streamOf(ssrc) {
    if (!this.#streams.has(ssrc)) this.#streams.set(ssrc, { highest: -Infinity, known: new Set() });
    return this.#streams.get(ssrc);
  }
}
