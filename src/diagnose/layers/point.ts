import type { Direction, Frame } from '../capture/frame.js';

const RECENT_POINTS = 256;

/** Where a frame was captured: all that can tell two sightings of one packet apart. */
export class Point {
  file = '';
  series = 0;
  interfaceIndex = 0;
  interfaceName = '';
  direction: Direction = '';
  /** Linux's number for the interface, in cooked frames of version 2. */
  deviceIndex = 0;
  /** Version 1 has only the kind of packet. */
  packetType = 0;
  vlan = 0;
  /** The last three bytes of the Ethernet destination. */
  nextHop = 0;
  /** The innermost tunnel, and a number that differs between two of its kind. */
  tunnel = '';
  tunnelId = 0;

  reset(frame: Frame): void {
    this.file = frame.file;
    this.series = frame.series;
    this.interfaceIndex = frame.interfaceIndex;
    this.interfaceName = frame.interfaceName;
    this.direction = frame.direction;
    this.tunnel = '';
    this.deviceIndex = this.packetType = this.vlan = this.nextHop = this.tunnelId = 0;
  }

  get hash(): number {
    const device = 31 * (31 * this.series + this.interfaceIndex) + 7 * this.deviceIndex + this.packetType;
    return (device + this.vlan) ^ this.nextHop ^ this.tunnelId;
  }

  /** Rotated files of one series are one point. */
  equals(other: Point): boolean {
    return (
      this.series === other.series &&
      this.interfaceIndex === other.interfaceIndex &&
      this.interfaceName === other.interfaceName &&
      this.direction === other.direction &&
      this.deviceIndex === other.deviceIndex &&
      this.packetType === other.packetType &&
      this.vlan === other.vlan &&
      this.nextHop === other.nextHop &&
      this.tunnel === other.tunnel &&
      this.tunnelId === other.tunnelId
    );
  }
}

/** Lasting copies of a point that is written again for each frame, without a new one for each. */
export class PointCopies {
  readonly #recent = new Array<Point | undefined>(RECENT_POINTS);

  of(point: Point): Point {
    const slot = point.hash & (RECENT_POINTS - 1);
    const known = this.#recent[slot];
    if (known?.equals(point)) return known;
    const copy = Object.assign(new Point(), point);
    this.#recent[slot] = copy;
    return copy;
  }
}
