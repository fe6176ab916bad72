import { basename } from 'node:path';
import type { Point } from '../layers/point.js';

const PACKET_TYPES = ['for this host', 'broadcast', 'multicast', 'for another host', 'outgoing'];

export const interfaceOf = (point: Point): number => point.deviceIndex || point.interfaceIndex;

/** From what people know best. Each is used only where it tells more points apart than those before it. */
const ASPECTS: ((point: Point) => string)[] = [
  ({ file }) => basename(file),
  ({ file }) => file,
  (point) => (point.deviceIndex === 0 && point.interfaceName) || `interface ${interfaceOf(point)}`,
  ({ interfaceIndex }) => `pcapng interface ${interfaceIndex}`,
  ({ direction }) => (direction ? `the way ${direction}` : 'an unknown direction'),
  ({ tunnel }) => (tunnel ? `the ${tunnel} tunnel` : 'the outside of the tunnel'),
  ({ vlan }) => (vlan ? `VLAN ${vlan}` : 'no VLAN'),
  ({ packetType }) => `frames ${PACKET_TYPES[packetType] ?? `of type ${packetType}`}`,
  ({ tunnelId }) => `tunnel 0x${tunnelId.toString(16)}`,
  ({ nextHop }) => `the hop to …${nextHop.toString(16).padStart(6, '0').replace(/../g, ':$&')}`,
];

/** The shortest words that tell points of capture apart. */
export function namePoints(points: readonly Point[]): string[] {
  const isOneSeries = points.every(({ series }) => series === points[0].series);
  let names = points.map(() => '');
  for (const aspect of ASPECTS.slice(isOneSeries ? 2 : 0)) {
    const longer = points.map((point, i) => (names[i] ? `${names[i]}, ` : '') + aspect(point));
    if (new Set(longer).size > new Set(names).size) names = longer;
  }
  return names;
}
