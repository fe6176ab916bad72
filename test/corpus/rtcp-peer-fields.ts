// Our plain objects under the field names of pion, rtp.js, libwebrtc, aiortc and mediasoup.

/** Each of our fields, with what the peers call it. */
const ALIASES = {
  ssrc: ['SSRC', 'SenderSSRC', 'senderSsrc', 'Source'],
  mediaSsrc: ['MediaSSRC'],
  reports: ['Reports'],
  fractionLost: ['FractionLost'],
  cumulativeLost: ['TotalLost', 'totalLost'],
  highestSequence: ['LastSequenceNumber', 'highestSeq', 'extHighestSeq', 'extendedHighestSequenceNumber'],
  jitter: ['Jitter'],
  lastSr: ['LastSenderReport', 'lsr'],
  delaySinceLastSr: ['Delay', 'dlsr'],
  ntpSeconds: ['ntpSeq'],
  rtpTimestamp: ['RTPTime'],
  packetCount: ['PacketCount'],
  octetCount: ['OctetCount'],
  chunks: ['Chunks'],
  items: ['Items'],
  type: ['Type'],
  text: ['Text'],
  ssrcs: ['Sources', 'sources'],
  subtype: ['SubType', 'subType'],
  name: ['Name'],
  data: ['Data'],
  ect0: ['ect0Counter'],
  ect1: ['ect1Counter'],
  ce: ['ecnCeCounter'],
  notEct: ['nonEctCounter'],
  lost: ['lostPacketsCounter'],
  duplicates: ['duplicationCounter'],
  blocks: ['Reports', 'reports'],
  blockType: ['reportType'],
  typeSpecific: ['T', 'thinning'],
  streams: ['ReportBlocks'],
  beginSequence: ['BeginSequence'],
  packets: ['MetricBlocks'],
  received: ['Received'],
  ecn: ['ECN'],
  arrivalOffset: ['ArrivalTimeOffset'],
  reportTimestamp: ['ReportTimestamp'],
};

/** Fields that peers have and we hold in another form. */
function derived(ours) {
  if (ours.type === 'sr' || ours.type === 'rr') {
    const ntp =
      ours.type === 'sr' && `0x${((BigInt(ours.ntpSeconds) << 32n) + BigInt(ours.ntpFraction)).toString(16)}`;
    return { ProfileExtensions: ours.extension ?? '', NTPTime: ntp, ntp };
  }
  if (ours.type === 'bye') return { Reason: ours.reason ?? '' };
  if ('items' in ours) {
    const itemBytes = ours.items.reduce((sum, { text }) => sum + 2 + Buffer.byteLength(text), 0);
    return { cname: ours.items.find(({ type }) => type === 1)?.text, byteLength: 8 + (itemBytes & ~3) };
  }
  if ('fractionLost' in ours) return { byteLength: 24 };
  if ('beginSequence' in ours) return { MediaSSRC: ours.ssrc };
  if ('blockType' in ours)
    return { XRHeader: { BlockType: ours.blockType }, byteLength: 4 + ours.data.length / 2 };
  return {};
}

function withAliases(ours) {
  if (Array.isArray(ours)) return ours.map(withAliases);
  if (typeof ours !== 'object') return ours;
  const fields = derived(ours);
  for (const [name, value] of Object.entries(ours)) {
    for (const alias of [name, ...(ALIASES[name] ?? [])]) fields[alias] = withAliases(value);
  }
  return fields;
}

export function underPeerNames(view) {
  const bytes = view.bytes();
  const padding = bytes[0] & 0x20 ? bytes.at(-1) : 0;
  const packetType = view.packetType ?? bytes[1];
  const count = view.format ?? view.reportCount ?? view.chunkCount ?? view.ssrcCount ?? bytes[0] & 0x1f;
  return {
    ...withAliases(view.toJSON()),
    byteLength: view.byteLength,
    padding,
    packetType,
    count,
    messageType: count,
    Header: { Padding: padding > 0, Count: count, Type: packetType, Length: view.byteLength / 4 - 1 },
  };
}

/**
 * What must match of the peer's `expected`: all of it, but for the body fields of a packet or block that
 * we leave opaque. Go's nil slice is an empty list.
 */
export function comparable(expected, ours) {
  if (expected === null) return [];
  if (Array.isArray(expected)) return expected.map((item, i) => comparable(item, ours?.[i]));
  if (typeof expected !== 'object') return expected;
  const isOpaque = ours?.type === 'opaque';
  const hasSsrcs = isOpaque && (ours.packetType === 205 || ours.packetType === 206);
  const isRead = (name) => !isOpaque || name in ours || (hasSsrcs && /ssrc$/i.test(name));
  return Object.fromEntries(
    Object.entries(expected)
      .filter(([name]) => isRead(name))
      .map(([name, value]) => [name, comparable(value, ours?.[name])]),
  );
}
