import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import {
  findAttribute,
  readMappedAddress,
  readStun,
  writeStun,
  xorMappedAddress,
} from '../../src/wire/stun.js';

const hex = (text) => Buffer.from(text.replace(/\s/g, ''), 'hex');
const text = (message, type) => Buffer.from(findAttribute(message, type)).toString();

// RFC 5769 §2.1 to §2.4.
const PASSWORD = 'VOkJxbRl1RmTxUk/WvJxBt';
const ID = hex('b7e7a701 bc34d686 fa87dfae');
const REQUEST = hex(`00010058 2112a442 b7e7a701 bc34d686 fa87dfae 80220010 5354554e 20746573 7420636c 69656e74
  00240004 6e0001ff 80290008 932ff9b1 51263b36 00060009 6576746a 3a683676 59202020
  00080014 9aeaa70c bfd8cb56 781ef2b5 b2d3f249 c1b571a2 80280004 e57a3bcf`);
const IPV4_RESPONSE = hex(`0101003c 2112a442 b7e7a701 bc34d686 fa87dfae 8022000b 74657374 20766563 746f7220
  00200008 0001a147 e112a643 00080014 2b91f599 fd9e90c3 8c7489f9 2af9ba53 f06be7d7 80280004 c07d4c96`);
const IPV6_RESPONSE = hex(`01010048 2112a442 b7e7a701 bc34d686 fa87dfae 8022000b 74657374 20766563 746f7220
  00200014 0002a147 0113a9fa a5d3f179 bc25f4b5 bed2b9d9
  00080014 a382954e 4be67bf1 1784c97c 8292c275 bfe3ed41 80280004 c8fb0b4c`);
const LONG_TERM_REQUEST = hex(`00010060 2112a442 78ad3433 c6ad72c0 29da412e
  00060012 e3839ee3 8388e383 aae38383 e382afe3 82b90000
  0015001c 662f2f34 39396b39 35346436 4f4c3334 6f4c3946 53547679 36347341 0014000b 6578616d 706c652e 6f726700
  00080014 f6702465 6dd64a3e 02b8e071 2e85c9a2 8ca89666`);

describe('the vectors of RFC 5769', () => {
  it('reads the request', () => {
    const message = readStun(REQUEST, PASSWORD);
    expect(message).toMatchObject({ type: 1, transactionId: ID, hasIntegrity: true, hasFingerprint: true });
    expect(message.attributes.map(({ type }) => type)).toEqual([0x8022, 0x0024, 0x8029, 0x0006]);
    expect([text(message, 0x8022), text(message, 0x0006)]).toEqual(['STUN test client', 'evtj:h6vY']);
  });

  it.each([
    ['192.0.2.1', IPV4_RESPONSE],
    ['2001:db8:1234:5678:11:2233:4455:6677', IPV6_RESPONSE],
  ])('reads and writes the mapped address %s', (address, bytes) => {
    const message = readStun(bytes, PASSWORD);
    expect(readMappedAddress(message)).toEqual({ address, port: 32853 });
    expect(xorMappedAddress(address, 32853, ID)).toEqual(message.attributes[1]);
  });

  // The other three pad with spaces, where RFC 8489 §14 now asks for zeros.
  it('writes the request with long-term credentials byte for byte', () => {
    const key = createHash('md5').update('マトリックス:example.org:TheMatrIX').digest();
    const attributes = [
      { type: 0x0006, value: Buffer.from('マトリックス') },
      { type: 0x0015, value: Buffer.from('f//499k954d6OL34oL9FSTvy64sA') },
      { type: 0x0014, value: Buffer.from('example.org') },
    ];
    const message = { type: 1, transactionId: hex('78ad3433 c6ad72c0 29da412e'), attributes };
    expect(writeStun(message, { key, hasFingerprint: false })).toEqual(LONG_TERM_REQUEST);
    expect(readStun(LONG_TERM_REQUEST, key)).toMatchObject(message);
  });

  it('refuses another password, every flipped bit and every truncation', () => {
    expect(readStun(REQUEST, `${PASSWORD}x`)).toBeUndefined();
    // A FINGERPRINT under another type is an unknown attribute after the signature, and is ignored.
    const isFingerprintType = (at) => at === REQUEST.length - 8 || at === REQUEST.length - 7;
    for (let at = 0; at < REQUEST.length; at++) {
      expect(readStun(REQUEST.subarray(0, at))).toBeUndefined();
      for (let bit = 0; bit < 8 && !isFingerprintType(at); bit++) {
        const damaged = Buffer.from(REQUEST);
        damaged[at] ^= 1 << bit;
        expect(readStun(damaged, PASSWORD), `byte ${at}`).toBeUndefined();
      }
    }
  });
});

describe('STUN', () => {
  const message = { type: 1, transactionId: ID, attributes: [] };

  it('refuses an unsigned message when there is a key', () => {
    expect(readStun(writeStun(message), PASSWORD)).toBeUndefined();
  });

  it('ignores attributes after the signature', () => {
    const signed = writeStun(message, { key: PASSWORD, hasFingerprint: false });
    const extended = Buffer.concat([signed, hex('802d0004 00000005')]);
    extended.writeUInt16BE(extended.length - 20, 2);
    expect(readStun(extended, PASSWORD).attributes).toEqual([]);
  });

  it.each([
    ['::ffff:192.0.2.1', '192.0.2.1'],
    ['::', '::'],
    ['::1', '::1'],
    ['2001:DB8::', '2001:db8::'],
    ['fe80::1%eth0', 'fe80::1'],
    ['64:ff9b::192.0.2.1', '64:ff9b::c000:201'],
  ])('maps %s as %s', (given, address) => {
    const attributes = [xorMappedAddress(given, 65535, ID)];
    expect(readMappedAddress({ ...message, attributes })).toEqual({ address, port: 65535 });
  });

  it('gives back any attributes, and survives any mapped address', () => {
    const attribute = fc.record({
      type: fc.constantFrom(0x0006, 0x0020, 0x802d, 0xffff),
      value: fc.uint8Array({ maxLength: 24, size: 'max' }).map((bytes) => Buffer.from(bytes)),
    });
    fc.assert(
      fc.property(fc.array(attribute), (attributes) => {
        const read = readStun(writeStun({ ...message, attributes }, { key: PASSWORD }), PASSWORD);
        expect(read.attributes).toEqual(attributes);
        expect(() => readMappedAddress(read)).not.toThrow();
      }),
    );
  });
});
