/** The rate at which bytes were counted, over a window that may change from one reading to the next. */
export class RateMeter {
  #bytes = 0;
  /** Earlier readings, oldest first. */
  readonly #readings: { at: number; bytes: number }[] = [];

  add(bytes: number): void {
    this.#bytes += bytes;
  }

  /** In bytes per second, since the last reading that is at least `windowMs` old (RFC 5348 §6.2). At first 0. */
  read(windowMs: number, now: number): number {
    const readings = this.#readings;
    while (readings.length > 1 && now - readings[1].at >= windowMs) readings.shift();
    if (now - (readings.at(-1)?.at ?? -Infinity) >= windowMs / 16)
      readings.push({ at: now, bytes: this.#bytes });
    const [{ at, bytes }] = readings;
    return (1000 * (this.#bytes - bytes)) / Math.max(now - at, windowMs);
  }
}
