const BIN_MS = 0.05;

export interface Quantiles {
  p50: number;
  p95: number;
  p99: number;
}

/** Delays in narrow bins, so that a long run takes little memory. */
export class Histogram {
  readonly #bins = new Map<number, number>();
  #count = 0;

  add(ms: number): void {
    const bin = Math.round(ms / BIN_MS);
    this.#bins.set(bin, (this.#bins.get(bin) ?? 0) + 1);
    this.#count++;
  }

  quantiles(): Quantiles {
    const bins = [...this.#bins].sort(([a], [b]) => a - b);
    const quantile = (q: number): number => {
      let below = 0;
      for (const [bin, count] of bins) {
        below += count;
        if (below >= q * this.#count) return bin / (1 / BIN_MS);
      }
      return 0;
    };
    return { p50: quantile(0.5), p95: quantile(0.95), p99: quantile(0.99) };
  }
}
