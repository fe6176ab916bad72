import { SendStream } from '../send-stream.js';
import type { Call } from './call.js';

// On a busy port a call's objects have left the processor's caches by its next packet. Handling a packet then waits for
// them one after another, which takes several times as long as the work. These loops only read, and each is so short
// that the processor fetches for many calls at once. Nothing depends on them, so a reader can pass over this file.

const sink = new Float64Array(1);

/** Brings into the cache what these calls' packets will touch, on the way in and on the stream that they go on to. */
export function prefetch(batch: readonly (Call | undefined)[]): void {
  const calls = batch.filter((call) => call !== undefined);
  let sum = 0;
  for (const { route, driver, relaysTo } of calls)
    sum += route.peerEpoch + Number(driver.isClosed) + (relaysTo && SendStream.streamOf(relaysTo) ? 1 : 0);
  for (const { route, driver } of calls)
    sum += (route.rtp?.lastHeardAt ?? 0) + driver.core.receiver.bytes + Number(driver.isIdle);
  for (const { session } of calls) sum += session.listenerCount('rtp');
  for (const { driver } of calls) {
    const stream = driver.core.receiver.latest;
    if (stream) sum += stream.lastRtpAt + stream.numbering.advancedAt + stream.jitter.jitterMs;
  }
  for (const { relaysTo } of calls) {
    if (relaysTo)
      sum +=
        SendStream.streamOf(relaysTo).anchorAt + SendStream.driverOf(relaysTo).core.sender.path.lastSentAt;
  }
  for (const { relaysTo } of calls) {
    const stream = relaysTo && SendStream.streamOf(relaysTo);
    if (stream) sum += stream.history.lastSentAt + stream.meter.frameStartedAt + stream.meter.newerAt;
  }
  for (const { relaysTo } of calls) {
    const stream = relaysTo && SendStream.streamOf(relaysTo);
    if (stream) sum += stream.history.peekNext() + stream.numbering.peekNext();
  }
  sink[0] = sum;
}
