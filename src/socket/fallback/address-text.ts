// The addon's parseAddress and formatAddress, for where it has no sockets or is missing.
import { isIP } from 'node:net';
import { ENDPOINT_PORT, ENDPOINT_SCOPE } from '../../addon/socket.js';

const GROUPS = 8;
const MAPPED_PREFIX = Buffer.from('00000000000000000000ffff', 'hex');

/** No interface's index is known here, so a scope is a place in this list. */
const zones = [''];
const MAX_ZONES = 1024;

/** A URL writes an IPv6 host as RFC 5952 §4 asks: in hexadecimal only, with the longest run of zeros left out. */
const canonical = (ipv6: string): string => new URL(`http://[${ipv6}]`).hostname.slice(1, -1);

const addressBytes = (words: Int32Array): Buffer => Buffer.from(words.buffer, words.byteOffset, 2 * GROUPS);

export function parseAddress(text: string, out: Int32Array): boolean {
  const [address, zone = ''] = text.split('%');
  const family = isIP(zone === '' ? text : address);
  if (family === 0 || (family === 4 && zone !== '')) return false;
  if (!zones.includes(zone) && zones.length < MAX_ZONES) zones.push(zone);
  const halves = canonical(family === 4 ? `::ffff:${address}` : address).split('::');
  const [head, tail = []] = halves.map((half) => (half === '' ? [] : half.split(':')));
  const groups = [...head, ...Array(GROUPS - head.length - tail.length).fill('0'), ...tail];
  addressBytes(out).write(groups.map((group) => group.padStart(4, '0')).join(''), 'hex');
  out[ENDPOINT_PORT] = 0;
  out[ENDPOINT_SCOPE] = zones.indexOf(zone);
  return zones.includes(zone);
}

export function formatAddress(endpoint: Int32Array, asIpv6: boolean): string {
  const bytes = addressBytes(endpoint);
  if (MAPPED_PREFIX.equals(bytes.subarray(0, MAPPED_PREFIX.length)))
    return (asIpv6 ? '::ffff:' : '') + bytes.subarray(MAPPED_PREFIX.length).join('.');
  const zone = zones[endpoint[ENDPOINT_SCOPE]];
  return canonical(bytes.toString('hex').replace(/(.{4})(?!$)/g, '$1:')) + (zone ? `%${zone}` : '');
}
