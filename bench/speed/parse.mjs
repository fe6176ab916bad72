// Parses compounds of an SR with two blocks and an SDES, and reads two fields of each block.
import assert from 'node:assert/strict';
import { RtcpParser, writeRtcp } from 'ecn-rtp';
import { measure } from './meter.mjs';

/** What one read of a socket gives without GRO. */
const BATCH = 32;

const blocksOf = (i) =>
  [1, 2].map((n) => ({
    ssrc: 0xc0de0000 + n,
    fractionLost: i + n,
    cumulativeLost: 7,
    highestSequence: 70_000,
    jitter: 300 * i + n,
    lastSr: 0x9abc0000,
    delaySinceLastSr: 6000,
  }));

function compound(i) {
  const ssrc = 0xfeed0000 + i;
  const info = { ntpSeconds: 0xe0000000, ntpFraction: 1, rtpTimestamp: 2, packetCount: 3, octetCount: 4 };
  return writeRtcp([
    { type: 'sr', ssrc, ...info, reports: blocksOf(i) },
    { type: 'sdes', chunks: [{ ssrc, items: [{ type: 1, text: 'q7PvT0aXw2kLm9Zc' }] }] },
  ]);
}

/** Each gives a function that parses all the datagrams and returns the sum of the fields. */
const PARSERS = {
  async batch(datagrams) {
    const parser = new RtcpParser();
    const batch = {
      bytes: Buffer.concat(datagrams),
      offsets: Uint32Array.from(datagrams, ({ length }, i) => i * length),
      lengths: Uint32Array.from(datagrams, ({ length }) => length),
      count: datagrams.length,
    };
    return () => {
      let sum = 0;
      for (let i = 0, entries = parser.parse(batch); i < entries; i++) {
        const packet = parser.at(i);
        if (packet.type !== 'sr') continue;
        for (let n = 0; n < packet.reportCount; n++) {
          const block = packet.report(n);
          sum += block.fractionLost + block.jitter;
        }
      }
      return sum;
    };
  },

  async rtpJs(datagrams) {
    const { CompoundPacket, SenderReportPacket } = await import('rtp.js/packets');
    const views = datagrams.map(({ buffer, byteOffset, length }) => new DataView(buffer, byteOffset, length));
    return () => {
      let sum = 0;
      for (const view of views) {
        for (const packet of new CompoundPacket(view).getPackets()) {
          if (!(packet instanceof SenderReportPacket)) continue;
          for (const block of packet.getReports()) sum += block.getFractionLost() + block.getJitter();
        }
      }
      return sum;
    };
  },

  async werift(datagrams) {
    const { RtcpPacketConverter, RtcpSrPacket } = await import('werift-rtp');
    return () => {
      let sum = 0;
      for (const datagram of datagrams) {
        for (const packet of RtcpPacketConverter.deSerialize(datagram)) {
          if (packet.type !== RtcpSrPacket.type) continue;
          for (const block of packet.reports) sum += block.fractionLost + block.jitter;
        }
      }
      return sum;
    };
  },
};

export async function parse({ parser, count }) {
  const places = [...Array(BATCH).keys()];
  const parseAll = await PARSERS[parser](places.map(compound));
  const expected = places
    .flatMap(blocksOf)
    .reduce((sum, block) => sum + block.fractionLost + block.jitter, 0);
  return measure((datagrams) => {
    let done = 0;
    for (; done < datagrams; done += BATCH) if (parseAll() !== expected) assert.fail('A field was misread');
    return done;
  }, count);
}
