/** A one-shot kernel timer. A negative result is an errno. */
export interface NativeTimer {
  /** `onReady` may come late, for an expiry that has since been cancelled: ask `takeExpiry`. */
  open(onReady: () => void): number;
  arm(delayMs: number): number;
  disarm(): void;
  takeExpiry(): boolean;
  keepAlive(keep: boolean): void;
  close(): void;
}

export interface TimerAddon {
  Timer: new () => NativeTimer;
}
