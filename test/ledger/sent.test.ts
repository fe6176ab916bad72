import { describe, expect, it } from 'vitest';
import { Ledger } from '../../src/ledger/ledger.js';
import { TransportLog } from '../../src/ledger/sent/transport-log.js';
import { RtpHeader } from '../../src/wire/rtp.js';
import { rtpPacket } from '../support/rtp.js';

describe('a forwarded packet under a number that is spent', () => {
  function numbersOf(...packets) {
    const account = new Ledger({ marginMs: 1000, keepMs: 30_000 }).open(7);
    return packets.map((packet) => {
      const header = new RtpHeader().readLeaving(packet, 0);
      const number = account.numbering.place(packet, header);
      account.record(header, number, 0);
      return number;
    });
  }
  const first = rtpPacket({ sequence: 5 });

  it('keeps it if it is a copy', () => {
    expect(numbersOf(first, Buffer.from(first))).toEqual([5, 5]);
  });

  it.each([
    ['timestamp', 7],
    ['first byte', 12],
    ['sixteenth byte', 27],
    ['sixteenth byte from the end', 96],
    ['last byte', 111],
  ])('gets the next if its %s differs (RFC 3711 §9.1)', (_, at) => {
    expect(numbersOf(first, Buffer.from(first).fill(1, at, at + 1))).toEqual([5, 6]);
  });
});

it("knows transport-cc's numbers for 4,096 packets behind the feedback, and lets much older ones go", () => {
  const log = new TransportLog();
  for (let number = 0; number <= 20_000; number++) {
    log.add(number, 7 + (number % 2), number >> 1);
    log.reported = number - 10;
  }
  expect([log.ssrcOf(15_895), log.sequenceOf(15_895), log.numberOf(8, 7947)]).toEqual([8, 7947, 15_895]);
  expect([log.sequenceOf(1000), log.numberOf(7, 500)]).toEqual([-1, undefined]);
});

it('knows the oldest of its 32,768 numbers for transport-cc while no feedback comes', () => {
  const log = new TransportLog();
  for (let number = 0; number < 40_000; number++) log.add(number, 7, number);
  expect([7231, 7232].map((sequence) => log.numberOf(7, sequence))).toEqual([undefined, 7232]);
});
