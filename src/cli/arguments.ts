import { lookup } from 'node:dns/promises';
import { InvalidArgumentError, Option } from 'commander';
import { codedError } from '../errors.js';

export interface HostAndPort {
  host: string;
  port: number;
}

const UNITS: Record<string, number> = { '': 1, k: 1e3, m: 1e6, g: 1e9 };

export const jsonOption = (): Option => new Option('--json', 'end standard output with one JSON object');

export const durationOption = (): Option =>
  new Option('--duration <seconds>', 'stop after this long (default: at Ctrl-C)').argParser(
    numberFrom(0.001, 2_000_000),
  );

export function numberFrom(min: number, max: number): (text: string) => number {
  return (text) => {
    const value = text.trim() === '' ? Number.NaN : Number(text);
    if (value >= min && value <= max) return value;
    throw new InvalidArgumentError(`Give a number from ${min} to ${max}.`);
  };
}

export function parsePort(text: string, min = 0): number {
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= 0xffff) return Number(text);
  throw new InvalidArgumentError(`A port is a whole number from ${min} to 65535.`);
}

export function parseHostAndPort(text: string): HostAndPort {
  const [, bracketed, bare, port] = /^(?:\[(.+)\]|([^:]+)):([^:]*)$/.exec(text) ?? [];
  if (port === undefined)
    throw new InvalidArgumentError('Give HOST:PORT, such as 127.0.0.1:5004 or [::1]:5004.');
  return { host: bracketed ?? bare, port: parsePort(port, 1) };
}

export function parseRate(text: string): number {
  const [, digits, unit = ''] = /^(\d*\.?\d+)\s*([kmg]?)(?:bps|bit\/s)?$/i.exec(text) ?? [];
  const bitsPerSecond = Number(digits) * UNITS[unit.toLowerCase()];
  if (bitsPerSecond >= 1e3 && bitsPerSecond <= 1e9) return bitsPerSecond;
  throw new InvalidArgumentError('Give bits per second from 1k to 1G, such as 500k or 2M.');
}

/** IPv4 first, so that "localhost" finds a receiver on its default address. */
export async function resolveHost(host: string): Promise<string> {
  try {
    return (await lookup(host, { verbatim: false })).address;
  } catch (error) {
    const { code = 'ENOTFOUND' } = error as NodeJS.ErrnoException;
    throw codedError(code, `cannot find the host ${host} (${code})`);
  }
}
