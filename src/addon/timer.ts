/** A one-shot kernel timer. A negative result is an errno. */
export interface NativeTimer {
  /** `onReady` gets 1 at an expiry. If it throws it is called again with 0, so that ticks and microtasks run. */
  open(onReady: (expiries: number) => void): number;
  arm(delayMs: number): number;
  disarm(): void;
  keepAlive(keep: boolean): void;
  close(): void;
}

export interface TimerAddon {
  Timer: new () => NativeTimer;
}
