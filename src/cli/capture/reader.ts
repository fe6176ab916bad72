import { type CodedError, codedError } from '../../errors.js';
import { CaptureDamage, type CaptureFormat, type Frame } from './frame.js';
import { openPcap } from './pcap.js';
import { Pcapng, SECTION_HEADER } from './pcapng.js';

const MAGIC_BYTES = 4;

/** What people mistake for a capture that we read, by its first bytes in hex. */
const OTHER_FILES: Record<string, string> = {
  '28b52ffd': 'compressed with zstd; pipe it in with `zstd -dc FILE | ecn-rtp inspect -`',
  fd377a58: 'compressed with xz; pipe it in with `xz -dc FILE | ecn-rtp inspect -`',
  '04224d18': 'compressed with lz4; pipe it in with `lz4 -dc FILE | ecn-rtp inspect -`',
  '504b0304': 'a zip archive; unpack it first',
};

export interface CaptureSummary {
  format: CaptureFormat['name'];
  /** Why the file could not be read to its end. */
  fault?: { code: 'truncated' | 'damaged'; message: string };
}

function notACapture(reason: string): CodedError {
  return codedError('ERR_NOT_A_CAPTURE', `not a pcap or pcapng capture: ${reason}`);
}

function openFormat(bytes: Buffer, onFrame: (frame: Frame) => void): CaptureFormat {
  const format = bytes.readUInt32BE(0) === SECTION_HEADER ? new Pcapng(onFrame) : openPcap(bytes, onFrame);
  if (format) return format;
  const magic = bytes.toString('hex', 0, MAGIC_BYTES);
  throw notACapture(
    magic in OTHER_FILES ? `it is ${OTHER_FILES[magic]}` : `it begins with the bytes ${magic}`,
  );
}

/** Calls `onFrame` for each frame of a pcap or pcapng file. It holds one chunk and one block at a time. */
export async function readCapture(
  chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  onFrame: (frame: Frame) => void,
): Promise<CaptureSummary> {
  let window = Buffer.alloc(0);
  let heldBytes = 0;
  let position = 0;
  let format: CaptureFormat | undefined;
  try {
    for await (const chunk of chunks) {
      const end = heldBytes + chunk.length;
      if (end > window.length) window = Buffer.concat([window.subarray(0, heldBytes)], 2 * end);
      window.set(chunk, heldBytes);
      let at = 0;
      if (end >= MAGIC_BYTES) format ??= openFormat(window, onFrame);
      for (let size = format?.read(window, at, end); size; size = format?.read(window, at, end)) {
        at += size;
        position += size;
      }
      if (at > 0) window.copyWithin(0, at, end);
      heldBytes = end - at;
    }
  } catch (error) {
    if (!(error instanceof CaptureDamage)) throw error;
    if (!format) throw notACapture(error.message);
    const message = `the capture is damaged at byte ${position}: ${error.message}`;
    return { format: format.name, fault: { code: 'damaged', message } };
  }
  if (!format) throw notACapture(heldBytes === 0 ? 'it is empty' : `it has only ${heldBytes} bytes`);
  if (heldBytes === 0) return { format: format.name };
  const message = `the capture ends in the middle of ${position === 0 ? 'its header' : 'a packet'}`;
  return { format: format.name, fault: { code: 'truncated', message } };
}
