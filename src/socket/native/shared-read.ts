import type { Inbox } from './inbox.js';

export interface SlotReader {
  /** Takes the inbox's slots from `first` up to `end`. It may have closed since they were filled. */
  takeSlots(first: number, end: number): void;
}

/** Hands each socket its part of what the addon has read from several in one turn. */
export class SharedRead {
  /** By descriptor. */
  readonly readers: (SlotReader | undefined)[] = [];
  readonly #inbox: Inbox;
  /** By slot. They are looked up first, since a listener may close a socket and open another under its descriptor. */
  readonly #owners: (SlotReader | undefined)[] = [];
  #next = 0;
  #end = 0;

  constructor(inbox: Inbox) {
    this.#inbox = inbox;
  }

  begin(): void {
    this.#next = 0;
    this.#end = this.#inbox.filled;
    for (let slot = 0; slot < this.#end; slot++)
      this.#owners[slot] = this.readers[this.#inbox.descriptorAt(slot)];
  }

  /** After a listener's exception, the next call goes on with the next socket. */
  deliver(): void {
    const owners = this.#owners;
    while (this.#next < this.#end) {
      const first = this.#next;
      const owner = owners[first];
      do owners[this.#next++] = undefined;
      while (this.#next < this.#end && owners[this.#next] === owner);
      // A listener may have transferred the memory to another thread.
      if (this.#inbox.bytes.length > 0) owner?.takeSlots(first, this.#next);
    }
  }
}
