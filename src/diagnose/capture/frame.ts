import { uint32At } from '../../wire/rtp.js';

/** One captured frame. A reader fills the same object again and again, and its bytes hold until it reads on. */
export interface Frame {
  bytes: Buffer;
  offset: number;
  /** What the capture kept, which a snap length may have cut. */
  capturedBytes: number;
  linkType: number;
  /** Unix time. */
  seconds: number;
  nanoseconds: number;
  file: string;
  /** Files that follow one another in time are one series, and those that overlap are not. */
  series: number;
  /** The first frame after a file's header, wherever in the input that is. */
  startsFile: boolean;
  /** Its number and name in a pcapng section. */
  interfaceIndex: number;
  interfaceName: string;
  direction: Direction;
}

export type Direction = '' | 'in' | 'out';

/** Wireshark's limit too. A damaged length field cannot make us wait for, or hold, more. */
const MAX_BLOCK_BYTES = 16 << 20;

export interface CaptureFormat {
  readonly name: 'pcap' | 'pcapng';
  /** Reads the block at `at`, and gives its size; 0 if it is not whole before `end`. */
  read(bytes: Buffer, at: number, end: number): number;
  /** Whether the block last read was a frame. */
  readonly hasFrame: boolean;
}

/** The file cannot be followed past this point. */
export class CaptureDamage extends Error {}

export function checkBlockSize(blockBytes: number): void {
  if (blockBytes > MAX_BLOCK_BYTES)
    throw new CaptureDamage(
      `a block claims ${blockBytes} bytes, and the limit is ${MAX_BLOCK_BYTES >> 20} MiB`,
    );
}

export const newFrame = (file: string): Frame => ({
  bytes: Buffer.alloc(0),
  offset: 0,
  capturedBytes: 0,
  linkType: 0,
  seconds: 0,
  nanoseconds: 0,
  file,
  series: 0,
  startsFile: true,
  interfaceIndex: 0,
  interfaceName: '',
  direction: '',
});

type Time = Pick<Frame, 'seconds' | 'nanoseconds'>;

export const msBetween = (from: Time, to: Time): number =>
  1000 * (to.seconds - from.seconds) + (to.nanoseconds - from.nanoseconds) / 1e6;

export const read16 = (bytes: Buffer, at: number, isLittleEndian: boolean): number =>
  isLittleEndian ? bytes.readUInt16LE(at) : bytes.readUInt16BE(at);

/** Buffer's own methods check their arguments, which shows at three reads a frame. */
export const read32 = (bytes: Buffer, at: number, isLittleEndian: boolean): number =>
  isLittleEndian
    ? (bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24)) >>> 0
    : uint32At(bytes, at);
