import { checkBytes } from '../../errors.js';
import { checkParseOptions, type RtcpParseOptions, RtcpParser } from './parser.js';
import type { RtcpPacket } from './types.js';
import type { RtcpError } from './view.js';

export interface ParsedRtcp {
  packets: RtcpPacket[];
  errors: RtcpError[];
}

// A datagram of ordinary size is copied here. That is cheaper than wrapping each new buffer for the views,
// and the parsers that are kept never hold on to the caller's memory or to a large index.
const scratch = new Uint8Array(2048);
const keptParsers: Record<string, RtcpParser | undefined> = {};
const offsets = new Uint32Array(1);
const lengths = new Uint32Array(1);

function parseWith(parser: RtcpParser, bytes: Uint8Array, length: number): ParsedRtcp {
  lengths[0] = length;
  const entries = parser.parse({ bytes, offsets, lengths, count: 1 });
  const parsed: ParsedRtcp = { packets: [], errors: [] };
  for (let i = 0; i < entries; i++) {
    const view = parser.at(i);
    if (view.type === 'error') parsed.errors.push({ code: view.code, offset: view.offset });
    else parsed.packets.push(view.toJSON());
  }
  return parsed;
}

/** Reads one datagram into plain objects. Whatever is malformed is listed in `errors`, and never thrown. */
export function parseRtcp(bytes: Uint8Array, options: RtcpParseOptions = {}): ParsedRtcp {
  const { length } = checkBytes('bytes', bytes);
  const numReports = checkParseOptions(options);
  // A detached array looks empty, and only the addon can tell the two apart.
  if (length === 0 || length > scratch.length) return parseWith(new RtcpParser(options), bytes, length);
  scratch.set(bytes);
  keptParsers[numReports] ??= new RtcpParser({ numReports });
  return parseWith(keptParsers[numReports], scratch, length);
}
