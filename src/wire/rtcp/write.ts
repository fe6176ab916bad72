import { checkOneOf, invalidArgument } from '../../errors.js';
import { writeApplication } from './app.js';
import { writeGoodbye } from './bye.js';
import { writeCongestionFeedback } from './ccfb.js';
import { writeEcnFeedback } from './ecn-feedback.js';
import { writeOpaque } from './opaque.js';
import { writeReceiverReport } from './rr.js';
import { writeSourceDescription } from './sdes.js';
import { writeSenderReport } from './sr.js';
import type { RtcpPacket } from './types.js';
import { checkList, checkObject, forEachObject, Writer } from './writer.js';
import { writeExtendedReport } from './xr.js';

export interface RtcpWriteOptions {
  /** What to put in RFC 8888's `num_reports`. The default is 'count' (erratum 8166). */
  numReports?: 'count' | 'count-minus-one';
}

const READINGS = ['count', 'count-minus-one'];
const TYPES = ['sr', 'rr', 'sdes', 'bye', 'app', 'ecn-feedback', 'xr', 'ccfb', 'opaque'];

/** Writes the packets, in the order given, as one datagram. */
export function writeRtcp(packets: readonly RtcpPacket[], options: RtcpWriteOptions = {}): Buffer {
  const numReports = checkOneOf(
    'numReports',
    checkObject('options', options).numReports ?? 'count',
    READINGS,
  );
  if (checkList('packets', packets).length === 0)
    throw invalidArgument('packets', 'one packet or more', packets);
  const out = new Writer();
  forEachObject('packets', packets, (packet, name) => {
    checkOneOf(`${name}.type`, packet.type, TYPES);
    switch (packet.type) {
      case 'sr':
        return writeSenderReport(out, packet, name);
      case 'rr':
        return writeReceiverReport(out, packet, name);
      case 'sdes':
        return writeSourceDescription(out, packet, name);
      case 'bye':
        return writeGoodbye(out, packet, name);
      case 'app':
        return writeApplication(out, packet, name);
      case 'ecn-feedback':
        return writeEcnFeedback(out, packet, name);
      case 'xr':
        return writeExtendedReport(out, packet, name);
      case 'ccfb':
        return writeCongestionFeedback(out, packet, name, numReports === 'count-minus-one');
      case 'opaque':
        return writeOpaque(out, packet, name, out.length === 0 && packets.length > 1);
    }
  });
  return out.finish();
}
