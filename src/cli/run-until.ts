const TICK_MS = 250;
const SIGNALS = ['SIGINT', 'SIGTERM'] as const;

export interface Run {
  /** Without it, the run ends only by a signal or by `ended`. */
  durationMs?: number;
  ended?: Promise<unknown>;
  /** Four times a second. */
  onTick?(): void;
}

/** Waits for the end of a run. Ctrl-C is such an end, so that the command still prints its summary. */
export async function runUntil({
  durationMs,
  ended,
  onTick,
}: Run): Promise<'elapsed' | 'ended' | 'interrupted'> {
  const ticker = setInterval(() => onTick?.(), TICK_MS);
  let timeout: NodeJS.Timeout | undefined;
  let interrupt = (): void => {};
  try {
    return await new Promise((resolve, reject) => {
      interrupt = () => resolve('interrupted');
      for (const signal of SIGNALS) process.once(signal, interrupt);
      if (durationMs !== undefined) timeout = setTimeout(resolve, durationMs, 'elapsed');
      ended?.then(() => resolve('ended'), reject);
    });
  } finally {
    clearInterval(ticker);
    clearTimeout(timeout);
    for (const signal of SIGNALS) process.off(signal, interrupt);
  }
}

/** Gives the rate at which a growing count of bytes grew, over about the last second of ticks. */
export function rateMeter(): (totalBytes: number) => number {
  const samples = [{ at: performance.now(), totalBytes: 0 }];
  return (totalBytes) => {
    const [oldest] = samples;
    const at = performance.now();
    if (samples.push({ at, totalBytes }) > 1000 / TICK_MS) samples.shift();
    return Math.max(0, (8000 * (totalBytes - oldest.totalBytes)) / (at - oldest.at));
  };
}
