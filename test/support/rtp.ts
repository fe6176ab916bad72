/** An RTP packet, written from RFC 3550 §5.1 with none of the library's code. */
export function rtpPacket({
  sequence = 0,
  ssrc = 7,
  timestamp = 0,
  marker = false,
  payloadType = 96,
  bytes = 112,
} = {}) {
  const packet = Buffer.alloc(bytes);
  packet[0] = 0x80;
  packet[1] = (marker ? 0x80 : 0) | payloadType;
  packet.writeUInt16BE(sequence & 0xffff, 2);
  packet.writeUInt32BE(timestamp >>> 0, 4);
  packet.writeUInt32BE(ssrc, 8);
  return packet;
}

/** With transport-cc's number in a one-byte header extension of id 3 (RFC 8285 §4.2). */
export function numberedPacket(number, fields) {
  const packet = rtpPacket(fields);
  packet[0] |= 0x10;
  packet.set([0xbe, 0xde, 0, 1, 0x31, (number >> 8) & 0xff, number & 0xff], 12);
  return packet;
}
