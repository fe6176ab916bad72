/** A timer that can be set again and again. */
export interface Timer {
  /** Replaces the time set before. Infinity cancels. */
  set(at: number): void;
}

/** Where a session gets its time and its randomness. */
export interface Clock {
  /** In milliseconds. It never steps. */
  now(): number;
  /** The Unix time, in milliseconds, at which `now` was 0. */
  readonly epochMs: number;
  /** From 0 to just under 1. */
  random(): number;
  /** @internal A report that is in no hurry waits for a multiple of this, so that many sessions share a wake-up. */
  readonly wakeGridMs?: number;
  createTimer(callback: () => void): Timer;
}
