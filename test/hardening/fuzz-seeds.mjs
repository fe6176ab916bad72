// Well-formed inputs for the fuzzers to start from.
import { writeRtcp } from '../../dist/wire/rtcp/index.js';

const block = {
  ssrc: 2,
  fractionLost: 3,
  cumulativeLost: -2,
  highestSequence: 70_000,
  jitter: 5,
  lastSr: 6,
  delaySinceLastSr: 7,
};
const counts = { ect0: 1, ect1: 2, ce: 3, notEct: 4, lost: 5, duplicates: 6 };
const senderInfo = { ntpSeconds: 1, ntpFraction: 2, rtpTimestamp: 3, packetCount: 4, octetCount: 5 };

const PACKETS = [
  { type: 'sr', ssrc: 1, ...senderInfo, reports: [block, block] },
  { type: 'rr', ssrc: 1, reports: [block], extension: '01020304' },
  { type: 'sdes', chunks: [1, 2].map((ssrc) => ({ ssrc, items: [{ type: 1, text: 'name' }] })) },
  { type: 'bye', ssrcs: [1, 2], reason: 'done' },
  { type: 'app', ssrc: 1, subtype: 2, name: 'test', data: '01020304' },
  { type: 'ecn-feedback', ssrc: 1, mediaSsrc: 2, highestSequence: 3, ...counts },
  {
    type: 'xr',
    ssrc: 1,
    blocks: [
      { type: 'ecn-summary', streams: [{ ssrc: 2, ...counts }] },
      { type: 'opaque', blockType: 4, typeSpecific: 0, data: '0000000100000002' },
    ],
  },
  { type: 'opaque', packetType: 206, format: 1, data: '81ce00020000000100000002' },
];

function congestionFeedback(entries) {
  const packets = Array(entries).fill({ received: true, ecn: 1, arrivalOffset: 9 });
  const streams = [2, 3].map((ssrc) => ({ ssrc, beginSequence: 0xffff, packets }));
  return { type: 'ccfb', ssrc: 1, streams, reportTimestamp: 4 };
}

export const rtcpSeeds = () => [
  writeRtcp(PACKETS),
  ...PACKETS.map((packet) => writeRtcp([packet])),
  ...['count', 'count-minus-one'].flatMap((numReports) =>
    [1, 2, 3].map((entries) => writeRtcp([congestionFeedback(entries)], { numReports })),
  ),
];

// In 32-bit words: length, level, type, data. Linux has a 64-bit length and pads to 8 bytes.
const LINUX = [
  [32, 0, 1, 29, 7, 0, 1500, 0],
  [20, 0, 17, 104, 1200, 0],
  [17, 0, 0, 1, 0xb9, 0],
  [20, 0, 41, 67, 1, 0],
];
const DARWIN = [
  [28, 0xffff, 2, 7, 0, 1500, 0],
  [13, 0, 27, 0xb9],
  [16, 41, 36, 3],
];

export const controlMessageSeeds = () =>
  [...LINUX, ...DARWIN, LINUX.flat(), DARWIN.flat()].map((words) => Uint32Array.from(words));
