import type { RateController } from '../rate/controller.js';
import { Histogram } from '../testing/histogram.js';

/** Makes a controller note how long each packet waits in the send queue. */
export function timeSendQueue(controller: RateController): Histogram {
  const waits = new Histogram();
  const onSent = controller.onSent?.bind(controller);
  controller.onSent = (packet, queue, now) => {
    waits.add(packet.waitedMs);
    onSent?.(packet, queue, now);
  };
  return waits;
}
