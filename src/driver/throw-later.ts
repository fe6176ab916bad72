/** For a listener's exception amid the work of many calls: it is uncaught all the same, and costs the others nothing. */
export function throwLater(error: unknown): void {
  process.nextTick(() => {
    throw error;
  });
}
