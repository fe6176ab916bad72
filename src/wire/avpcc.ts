import { RTP_HEADER_BYTES, uint32At } from './rtp.js';

// RTP/AVPCC ("RTP Profile for TCP Friendly Rate Control", 2004, §6 and §7). The draft gives no units.
// These are its successor's (draft-ietf-avt-tfrc-profile-10 §5 and §6): microseconds, bytes per second,
// and p in units of 2^-32.
//
//     |V=2|P|X|  CC   |M|R|    PT     |       sequence number         |
//     |                           timestamp                           |
//     |                             SSRC                              |
//     |                           send time                           |
//     |                        RTT, if R is set                       |
//     :                             CSRCs                             :

export const AVPCC_MAX_PAYLOAD_TYPE = 0x3f;
export const R_BIT = 0x40;
const REPORT_BYTES = 16;

export const microseconds = (ms: number): number => Math.round(ms * 1000) >>> 0;

export interface AvpccHeader {
  sendTimeUs: number;
  rttUs: number | undefined;
}

/** What a receiver report carries after its block. */
export interface AvpccReport {
  /** t_i: the send time of the last packet received. */
  sendTimeUs: number;
  /** t_delay: from that packet's arrival to this report. */
  delayUs: number;
  /** x_recv. */
  bytesPerSecond: number;
  /** p. */
  lossEventRate: number;
}

/** Turns an ordinary RTP packet into one of the profile. */
export function addAvpccHeader(packet: Uint8Array, { sendTimeUs, rttUs }: AvpccHeader): Buffer {
  const added = Buffer.allocUnsafe(rttUs === undefined ? 4 : 8);
  added.writeUInt32BE(sendTimeUs);
  if (rttUs !== undefined) added.writeUInt32BE(rttUs, 4);
  const result = Buffer.concat([
    packet.subarray(0, RTP_HEADER_BYTES),
    added,
    packet.subarray(RTP_HEADER_BYTES),
  ]);
  if (rttUs !== undefined) result[1] |= R_BIT;
  return result;
}

/** The reverse. Undefined if the packet is too short. */
export function takeAvpccHeader(packet: Uint8Array): (AvpccHeader & { packet: Buffer }) | undefined {
  const end = RTP_HEADER_BYTES + (packet[1] & R_BIT ? 8 : 4);
  if (packet.length < end) return undefined;
  const ordinary = Buffer.concat([packet.subarray(0, RTP_HEADER_BYTES), packet.subarray(end)]);
  ordinary[1] &= ~R_BIT;
  const rttUs = packet[1] & R_BIT ? uint32At(packet, RTP_HEADER_BYTES + 4) : undefined;
  return { packet: ordinary, sendTimeUs: uint32At(packet, RTP_HEADER_BYTES), rttUs };
}

/** In hex, for a report's `extension`. */
export function writeAvpccReport({
  sendTimeUs,
  delayUs,
  bytesPerSecond,
  lossEventRate,
}: AvpccReport): string {
  const bytes = Buffer.allocUnsafe(REPORT_BYTES);
  [sendTimeUs, delayUs, bytesPerSecond, lossEventRate * 2 ** 32].forEach((value, i) => {
    bytes.writeUInt32BE(Math.min(Math.floor(value), 0xffffffff), 4 * i);
  });
  return bytes.toString('hex');
}

export function readAvpccReport(extension: string | undefined): AvpccReport | undefined {
  if (extension?.length !== 2 * REPORT_BYTES) return undefined;
  const bytes = Buffer.from(extension, 'hex');
  const [sendTimeUs, delayUs, bytesPerSecond, p] = [0, 4, 8, 12].map((at) => bytes.readUInt32BE(at));
  return { sendTimeUs, delayUs, bytesPerSecond, lossEventRate: p / 2 ** 32 };
}
