import type { RateController } from '../rate/controller.js';
import type { SessionSettings } from './options.js';

export function chooseController({ controller }: SessionSettings): RateController | undefined {
  return typeof controller === 'object' ? controller : undefined;
}
