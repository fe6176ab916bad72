export type { RateController, SendQueue } from './controller.js';
export { Scream, type ScreamOptions } from './scream/scream.js';
export { Tfrc, type TfrcOptions } from './tfrc/tfrc.js';
