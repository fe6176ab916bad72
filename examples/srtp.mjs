// A session's `srtp` hooks, made from werift-rtp. That library authenticates packets but accepts replays, so the
// replay list of RFC 3711 §3.3.2 is kept here.

import {
  ProtectionProfileAeadAes128Gcm,
  ProtectionProfileAes128CmHmacSha1_80,
  RtpHeader,
  SrtcpSession,
  SrtpSession,
} from 'werift-rtp';

const WINDOW_PACKETS = 1024;
const MAX_SSRCS = 1024;
const SRTCP_INDEX_BYTES = 4;
const HMAC_TAG_BYTES = 10;

/** Which packet indices have been accepted under each SSRC. */
class ReplayList {
  /** Bit n of `seen` stands for the index `highest - n`. */
  #windows = new Map();

  /** The index nearest to the highest so far that has this 16-bit sequence number (RFC 3711 §3.3.1). */
  extend(ssrc, sequence) {
    const highest = this.#windows.get(ssrc)?.highest ?? sequence;
    return highest + (((sequence - highest) << 16) >> 16);
  }

  /** What `decrypt` gives, or undefined for a replay. A forgery throws there, before the list changes. */
  accept(ssrc, index, decrypt) {
    if (!this.#windows.has(ssrc) && this.#windows.size >= MAX_SSRCS) return undefined;
    const { highest, seen } = this.#windows.get(ssrc) ?? { highest: index, seen: 0n };
    const age = highest - index;
    if (age >= WINDOW_PACKETS || (age >= 0 && (seen >> BigInt(age)) & 1n)) return undefined;

    const plain = decrypt();
    const updated =
      age >= 0 ? seen | (1n << BigInt(age)) : (seen << BigInt(Math.min(-age, WINDOW_PACKETS))) | 1n;
    this.#windows.set(ssrc, {
      highest: Math.max(highest, index),
      seen: BigInt.asUintN(WINDOW_PACKETS, updated),
    });
    return plain;
  }
}

/** `config` is werift's: `{ profile, keys: { localMasterKey, localMasterSalt, remoteMasterKey, remoteMasterSalt } }`. */
export function srtpHooks(config) {
  const [srtp, srtcp] = [new SrtpSession(config), new SrtcpSession(config)];
  const [rtpList, rtcpList] = [new ReplayList(), new ReplayList()];
  // With GCM the index ends the packet (RFC 7714 §9); otherwise the tag follows it (RFC 3711 §3.4).
  const trailerBytes =
    SRTCP_INDEX_BYTES + (config.profile === ProtectionProfileAeadAes128Gcm ? 0 : HMAC_TAG_BYTES);

  return {
    protectRtp(packet) {
      const header = RtpHeader.deSerialize(packet);
      return srtp.encrypt(packet.subarray(header.payloadOffset), header);
    },
    protectRtcp: (packet) => srtcp.encrypt(packet),
    unprotectRtp(packet) {
      const ssrc = packet.readUInt32BE(8);
      return rtpList.accept(ssrc, rtpList.extend(ssrc, packet.readUInt16BE(2)), () => srtp.decrypt(packet));
    },
    unprotectRtcp(packet) {
      const index = packet.readUInt32BE(packet.length - trailerBytes) & 0x7fffffff;
      return rtcpList.accept(packet.readUInt32BE(4), index, () => srtcp.decrypt(packet));
    },
  };
}

const MASTER_KEY_BYTES = 16;
const MASTER_SALT_BYTES = 14;

/** Hooks for AES_CM_128_HMAC_SHA1_80 from two keys, each in base64 as after `inline:` in SDP (RFC 4568 §6.1). */
export function inlineKeyHooks(sendKey, receiveKey) {
  const [local, remote] = [sendKey, receiveKey].map((key) => Buffer.from(key ?? '', 'base64'));
  if (
    [local, remote].some(({ length }) => length !== MASTER_KEY_BYTES + MASTER_SALT_BYTES) ||
    local.equals(remote)
  )
    throw new Error('SRTP needs two different keys of 30 bytes in base64: openssl rand -base64 30');
  return srtpHooks({
    profile: ProtectionProfileAes128CmHmacSha1_80,
    keys: {
      localMasterKey: local.subarray(0, MASTER_KEY_BYTES),
      localMasterSalt: local.subarray(MASTER_KEY_BYTES),
      remoteMasterKey: remote.subarray(0, MASTER_KEY_BYTES),
      remoteMasterSalt: remote.subarray(MASTER_KEY_BYTES),
    },
  });
}
