/** Bytes from hex, which may hold spaces. */
export const hex = (...parts) => Buffer.from(parts.join('').replaceAll(' ', ''), 'hex');

/** A batch as a socket gives it: datagrams at odd places in a slab, with other bytes between them. */
export function batchOf(datagrams) {
  const gap = Buffer.alloc(3, 0x81);
  const slab = Buffer.concat([gap, ...datagrams.flatMap((datagram) => [gap, datagram]), gap]);
  const lengths = Uint32Array.from(datagrams, (datagram) => datagram.length);
  const offsets = new Uint32Array(datagrams.length);
  for (let i = 0; i < offsets.length; i++)
    offsets[i] = gap.length + (i ? offsets[i - 1] + lengths[i - 1] : 0);
  return { bytes: slab.subarray(gap.length), offsets, lengths, count: datagrams.length };
}

const counts = {
  ect0: 0xf1000002,
  ect1: 0xf3000004,
  ce: 0xf005,
  notEct: 0xf006,
  lost: 0xf007,
  duplicates: 0xf008,
};
const COUNTS = 'f1000002 f3000004 f005 f006 f007 f008';
const block = {
  ssrc: 0xf0000002,
  fractionLost: 0x80,
  cumulativeLost: -2,
  highestSequence: 0xf0010003,
  jitter: 0xf0000004,
  lastSr: 0xf0000005,
  delaySinceLastSr: 0xf0000006,
};
const BLOCK = 'f0000002 80fffffe f0010003 f0000004 f0000005 f0000006';
const ssrc = 0xf0000001;

/** One packet of each type, laid out from its RFC's diagram. Top bits are set, to catch signed reads. */
export const examples = {
  sr: {
    bytes: hex('81c8000c f0000001 e0000001 e0000002 e0000003 e0000004 e0000005', BLOCK),
    packet: {
      type: 'sr',
      ssrc,
      ntpSeconds: 0xe0000001,
      ntpFraction: 0xe0000002,
      rtpTimestamp: 0xe0000003,
      packetCount: 0xe0000004,
      octetCount: 0xe0000005,
      reports: [block],
    },
  },
  rr: {
    bytes: hex('82c9000e f0000001', BLOCK, '00000009 007fffff', BLOCK.slice(18), 'cafef00d'),
    packet: {
      type: 'rr',
      ssrc,
      reports: [block, { ...block, ssrc: 9, fractionLost: 0, cumulativeLost: 0x7fffff }],
      extension: 'cafef00d',
    },
  },
  sdes: {
    bytes: hex('82ca0006 f0000001 01026162 0602c3a9 00000000 00000002 00000000'),
    packet: {
      type: 'sdes',
      chunks: [
        {
          ssrc,
          items: [
            { type: 1, text: 'ab' },
            { type: 6, text: 'é' },
          ],
        },
        { ssrc: 2, items: [] },
      ],
    },
  },
  bye: {
    bytes: hex('82cb0004 f0000001 00000002 04646f6e 65000000'),
    packet: { type: 'bye', ssrcs: [ssrc, 2], reason: 'done' },
  },
  app: {
    bytes: hex('9fcc0003 f0000001 54455354 01020304'),
    packet: { type: 'app', ssrc, subtype: 31, name: 'TEST', data: '01020304' },
  },
  ecn: {
    bytes: hex('88cd0007 f0000001 f0000002 f0010003', COUNTS),
    packet: { type: 'ecn-feedback', ssrc, mediaSsrc: 0xf0000002, highestSequence: 0xf0010003, ...counts },
  },
  xr: {
    bytes: hex(
      '80cf0010 f0000001 04070002 01020304 05060708 0d00000a f0000002',
      COUNTS,
      '00000003',
      COUNTS,
      '0d000000',
    ),
    packet: {
      type: 'xr',
      ssrc,
      blocks: [
        { type: 'opaque', blockType: 4, typeSpecific: 7, data: '0102030405060708' },
        {
          type: 'ecn-summary',
          streams: [
            { ssrc: 0xf0000002, ...counts },
            { ssrc: 3, ...counts },
          ],
        },
        { type: 'ecn-summary', streams: [] },
      ],
    },
  },
  ccfb: {
    bytes: hex('8bcd0009 f0000001 f0000002 ffff0003 a0010000 fffe0000 00000003 00070002 9fffc400 f0000004'),
    packet: {
      type: 'ccfb',
      ssrc,
      streams: [
        {
          ssrc: 0xf0000002,
          beginSequence: 0xffff,
          packets: [
            { received: true, ecn: 1, arrivalOffset: 1 },
            { received: false, ecn: 0, arrivalOffset: 0 },
            { received: true, ecn: 3, arrivalOffset: 0x1ffe },
          ],
        },
        {
          ssrc: 3,
          beginSequence: 7,
          packets: [
            { received: true, ecn: 0, arrivalOffset: 0x1fff },
            { received: true, ecn: 2, arrivalOffset: 1024 },
          ],
        },
      ],
      reportTimestamp: 0xf0000004,
    },
  },
  pli: {
    bytes: hex('81ce0002 f0000001 00000002'),
    packet: {
      type: 'opaque',
      packetType: 206,
      format: 1,
      data: '81ce0002f000000100000002',
      ssrc,
      mediaSsrc: 2,
    },
  },
  unknown: {
    bytes: hex('83d20000'),
    packet: { type: 'opaque', packetType: 210, format: 3, data: '83d20000' },
  },
};
