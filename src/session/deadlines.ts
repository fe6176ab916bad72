/** All that a session waits for. */
export const Deadline = {
  Ecn: 0,
  Restart: 1,
  Breakers: 2,
  Pacer: 3,
  Report: 4,
  Feedback: 5,
  Repair: 6,
} as const;
export type Deadline = (typeof Deadline)[keyof typeof Deadline];

/** When each is due, or Infinity. A part of the session writes its own entries, whenever it may have moved them. */
export class Deadlines {
  /** One has come forward since the driver last looked. */
  hasComeForward = false;
  readonly #at = Object.values(Deadline).map(() => Infinity);

  get first(): number {
    return Math.min(...this.#at);
  }

  at(name: Deadline): number {
    return this.#at[name];
  }

  set(name: Deadline, at: number): void {
    if (at < this.#at[name]) this.hasComeForward = true;
    this.#at[name] = at;
  }
}
