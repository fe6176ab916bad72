import { checkInteger, invalidArgument } from '../../errors.js';
import type { RtcpPacket } from '../../wire/rtcp/types.js';

export function checkPackets(packets: readonly RtcpPacket[]): readonly RtcpPacket[] {
  if (Array.isArray(packets)) return packets;
  throw invalidArgument('packets', 'an array of RTCP packets', packets);
}

/**
 * What a mixer or a transcoder may pass upstream of a receiver's RTCP (RFC 6679 §8.3 and §8.4). RFC 8888
 * feedback goes too, as it stands in for ECN feedback. So do the nonce's XR blocks, given their type.
 * The result may be empty.
 */
export function withoutEcnReports(
  packets: readonly RtcpPacket[],
  options?: { nonceBlockType?: number },
): RtcpPacket[] {
  const nonceBlockType = options?.nonceBlockType;
  checkInteger('nonceBlockType', nonceBlockType ?? 0, 0, 0xff);
  return checkPackets(packets).flatMap((packet): RtcpPacket[] => {
    if (packet.type === 'ecn-feedback' || packet.type === 'ccfb') return [];
    if (packet.type !== 'xr') return [packet];
    const blocks = packet.blocks.filter(
      (block) => block.type !== 'ecn-summary' && block.blockType !== nonceBlockType,
    );
    return blocks.length > 0 ? [{ ...packet, blocks }] : [];
  });
}
