/**
 * Values by SSRC, in the order of their coming. Most such maps hold one, and a server has thousands of them. So the
 * oldest entry stands apart, and there is a table only for any others.
 */
export class SsrcMap<T> {
  oldest: T | undefined;
  /** Keys are `ssrc | 0`, which stays a small integer. */
  #oldestKey = 0;
  #others: Map<number, T> | undefined;

  get size(): number {
    return this.oldest === undefined ? 0 : 1 + (this.#others?.size ?? 0);
  }

  get(ssrc: number): T | undefined {
    return (ssrc | 0) === this.#oldestKey ? this.oldest : this.#others?.get(ssrc | 0);
  }

  /** As `get`. An SSRC above 2^31 would need an allocation to be passed by itself. */
  forPacket(header: { readonly ssrc: number }): T | undefined {
    return this.get(header.ssrc | 0);
  }

  has(ssrc: number): boolean {
    return this.get(ssrc) !== undefined;
  }

  set(ssrc: number, value: T): void {
    if (this.oldest === undefined || (ssrc | 0) === this.#oldestKey)
      [this.#oldestKey, this.oldest] = [ssrc | 0, value];
    else this.#others = (this.#others ?? new Map()).set(ssrc | 0, value);
  }

  delete(ssrc: number): void {
    if ((ssrc | 0) === this.#oldestKey)
      [this.#oldestKey, this.oldest] = this.#others?.entries().next().value ?? [0, undefined];
    this.#others?.delete(this.#oldestKey);
    this.#others?.delete(ssrc | 0);
  }

  /** A copy, so entries may come and go while it is walked. */
  values(): T[] {
    if (this.oldest === undefined) return [];
    return this.#others ? [this.oldest, ...this.#others.values()] : [this.oldest];
  }
}
