type Cells = Float64Array | Int32Array | Uint8Array;

const INITIAL_PACKETS = 64;

/** `width` numbers for each of a stream's latest packets, by extended sequence number. It starts small. */
export class SequenceRing<T extends Cells> {
  cells: T;
  /** The range that it holds; empty while `highest < lowest`. A packet never written reads as zeros. */
  lowest = 0;
  highest = -1;

  readonly #Cells: new (
    length: number,
  ) => T;
  readonly #width: number;
  readonly #maxPackets: number;
  #packets: number;

  /** Both sizes are powers of two. */
  constructor(
    Cells: new (length: number) => T,
    width: number,
    maxPackets: number,
    packets = INITIAL_PACKETS,
  ) {
    this.#Cells = Cells;
    this.#width = width;
    this.#maxPackets = maxPackets;
    this.#packets = packets;
    this.cells = new Cells(packets * width);
  }

  get capacity(): number {
    return this.#packets;
  }

  get isEmpty(): boolean {
    return this.highest < this.lowest;
  }

  has(sequence: number): boolean {
    return sequence >= this.lowest && sequence <= this.highest;
  }

  /** Where the packet's first number is in `cells`. */
  slot(sequence: number): number {
    return (sequence & (this.#packets - 1)) * this.#width;
  }

  /**
   * Makes room for a packet, and grows rather than forget any from `keepFrom` on, up to its limit.
   * False if the packet is too old to hold.
   */
  admit(sequence: number, keepFrom: number): boolean {
    if (this.isEmpty) {
      this.lowest = sequence;
      this.highest = sequence - 1;
    }
    if (sequence <= this.highest) return sequence >= this.lowest || this.#extendBack(sequence);

    if (sequence - this.lowest >= this.#packets) {
      if (sequence - keepFrom >= this.#packets) this.#grow(sequence - Math.max(keepFrom, this.lowest) + 1);
      this.lowest = Math.max(this.lowest, sequence - this.#packets + 1);
    }
    this.#clear(Math.max(this.highest + 1, this.lowest), sequence);
    this.highest = sequence;
    return true;
  }

  reset(): void {
    this.lowest = 0;
    this.highest = -1;
  }

  /** For a packet that the first ones overtook. */
  #extendBack(sequence: number): boolean {
    if (this.highest - sequence >= this.#packets) return false;
    this.#clear(sequence, this.lowest - 1);
    this.lowest = sequence;
    return true;
  }

  #clear(from: number, to: number): void {
    const { cells } = this;
    const start = this.slot(from);
    const end = start + (to - from + 1) * this.#width;
    if (from === to) for (let cell = start; cell < end; cell++) cells[cell] = 0;
    else cells.fill(0, start, end).fill(0, 0, Math.max(0, end - cells.length));
  }

  #grow(packets: number): void {
    if (this.#packets === this.#maxPackets) return;
    const old = this.cells;
    this.#packets = Math.min(2 ** Math.ceil(Math.log2(packets)), this.#maxPackets);
    this.cells = new this.#Cells(this.#packets * this.#width);
    // Whole copies keep every packet in its slot, as both sizes are powers of two.
    for (let at = 0; at < this.cells.length; at += old.length) this.cells.set(old, at);
  }
}
