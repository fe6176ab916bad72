/** Both clocks are read together, but not at the very same instant. */
const READ_SKEW_MS = 0.05;
/** A smaller change of offset is not taken for a step: the first reading has whole milliseconds only. */
const MIN_STEP_MS = 2;

/**
 * Turns one socket's kernel timestamps, which are on the wall clock, into monotonic times that never go back
 * and never lie ahead.
 *
 * If the wall clock steps, the socket's queue can hold stamps from before and after. So each is converted
 * with the present offset between the clocks and with that of the last time the queue was empty. The wrong
 * one is off by the step: either in the future, or earlier than the right one.
 */
export class ArrivalClock {
  // Each starts as a number: V8 allocates for every fraction stored in a field that was once undefined.
  #nowMs = 0;
  #offsetMs = Number.NaN;
  #drainedOffsetMs = 0;
  #latestMs = 0;
  #drained = false;

  constructor(wallClockMs: number, nowMs: number) {
    this.#drainedOffsetMs = wallClockMs - nowMs;
    this.#latestMs = nowMs;
  }

  /** Call after each read, before converting its stamps. `drained` says whether the read emptied the queue. */
  synchronize(wallClockMs: number, nowMs: number, drained: boolean): void {
    if (this.#drained) this.#drainedOffsetMs = this.#offsetMs;
    this.#offsetMs = wallClockMs - nowMs;
    this.#nowMs = nowMs;
    this.#drained = drained;
  }

  /** A stamp that is missing (NaN) or fits neither offset gives the time of the read. */
  convert(stampMs: number): number {
    const present = stampMs - this.#offsetMs;
    const former = stampMs - this.#drainedOffsetMs;
    const limitMs = this.#nowMs + READ_SKEW_MS;
    const stepped = Math.abs(present - former) > MIN_STEP_MS;
    const useFormer = stepped && former <= limitMs && (former > present || present > limitMs);
    const arrivalMs = Number.isNaN(stampMs) ? this.#nowMs : useFormer ? former : present;
    this.#latestMs = Math.max(this.#latestMs, Math.min(arrivalMs, this.#nowMs));
    return this.#latestMs;
  }
}
