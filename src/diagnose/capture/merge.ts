import { codedError } from '../../errors.js';
import { type CaptureFormat, type Frame, msBetween } from './frame.js';
import { CaptureReader, type Chunks, type Fault } from './reader.js';

const MAX_SERIES = 16;
/** Among several files, one that cannot be read is a fault and not the end. */
const REFUSALS: Record<string, Fault['code']> = {
  ERR_NOT_A_CAPTURE: 'damaged',
  ERR_UNKNOWN_LINK_TYPE: 'unknown-link-type',
};

export interface Input {
  name: string;
  open(): Chunks;
  /** A second way in, for a look at the first frame. A pipe has none. */
  peek?: () => Chunks;
}

export interface CaptureSummary {
  format: CaptureFormat['name'];
  faults: Fault[];
}

interface Waiting {
  input: Input;
  seconds: number;
  nanoseconds: number;
  /** At its first frame, for an input that cannot be opened again. */
  reader?: CaptureReader;
}

function commonPrefix(a: string, b: string): number {
  let length = 0;
  while (length < a.length && a[length] === b[length]) length++;
  return length;
}

/** Gives the frames of several files in order of time. A file is open only while its time lasts. */
class Merger {
  readonly #isSeveral: boolean;
  readonly #faults: Fault[] = [];
  /** The latest first. */
  readonly #waiting: Waiting[] = [];
  readonly #open = new Set<CaptureReader>();
  readonly #series: { file: string; reader: CaptureReader | undefined }[] = [];
  #firstRefusal: Error | undefined;
  #format: CaptureFormat['name'] | undefined;

  constructor(isSeveral: boolean) {
    this.#isSeveral = isSeveral;
  }

  async read(inputs: readonly Input[], onFrame: (frame: Frame) => void): Promise<CaptureSummary> {
    try {
      for (const input of inputs) await this.#add(input);
      if (!this.#format) throw this.#firstRefusal;
      this.#waiting.sort((a, b) => msBetween(b, a)).reverse();
      for (;;) {
        const reader = this.#earliest();
        const due = this.#waiting.at(-1);
        if (due && (!reader || msBetween(due, reader.frame) > 0)) await this.#start();
        else if (!reader) return { format: this.#format, faults: this.#faults };
        else if (!this.#pass(reader, onFrame) && !(await reader.wait())) this.#finish(reader);
      }
    } finally {
      for (const reader of this.#open) reader.close();
    }
  }

  /** Hands on frames while they are the earliest. False if the reader has no more at hand. */
  #pass(reader: CaptureReader, onFrame: (frame: Frame) => void): boolean {
    const rival = this.#earliest(reader)?.frame;
    const due = this.#waiting.at(-1);
    const { frame } = reader;
    do {
      onFrame(frame);
      if (!reader.next()) return false;
    } while (!(rival && msBetween(rival, frame) > 0) && !(due && msBetween(due, frame) > 0));
    return true;
  }

  #earliest(except?: CaptureReader): CaptureReader | undefined {
    let earliest: CaptureReader | undefined;
    for (const { reader } of this.#series) {
      if (reader && reader !== except && !(earliest && msBetween(earliest.frame, reader.frame) >= 0))
        earliest = reader;
    }
    return earliest;
  }

  async #add(input: Input): Promise<void> {
    const peek = this.#isSeveral ? input.peek : undefined;
    const reader = await this.#firstFrame(input.name, peek?.() ?? input.open());
    if (!reader) return;
    const { seconds, nanoseconds } = reader.frame;
    this.#waiting.push({ input, seconds, nanoseconds, reader: peek ? undefined : reader });
    if (peek) this.#close(reader);
  }

  async #firstFrame(name: string, chunks: Chunks): Promise<CaptureReader | undefined> {
    const reader = new CaptureReader(name, chunks);
    this.#open.add(reader);
    try {
      const hasFrame = await reader.wait();
      this.#format ??= reader.formatName;
      if (hasFrame) return reader;
    } catch (error) {
      const { code = '', message } = error as NodeJS.ErrnoException;
      if (!this.#isSeveral || !(code in REFUSALS)) throw error;
      reader.fault = { code: REFUSALS[code], message };
      this.#firstRefusal ??= codedError(code, `${name}: ${message}`);
    }
    this.#finish(reader);
    return undefined;
  }

  async #start(): Promise<void> {
    const { input, reader: opened } = this.#waiting.pop() as Waiting;
    const reader = opened ?? (await this.#firstFrame(input.name, input.open()));
    if (!reader) return;
    // Where two sets of files rotate at the same moment, their names tell which follows which.
    const [free] = this.#series
      .filter((series) => !series.reader)
      .sort((a, b) => commonPrefix(b.file, input.name) - commonPrefix(a.file, input.name));
    if (!free && this.#series.length >= MAX_SERIES)
      throw codedError('ERR_TOO_MANY_FILES', `more than ${MAX_SERIES} files cover the same time; give fewer`);
    reader.frame.series = free ? this.#series.indexOf(free) : this.#series.length;
    this.#series[reader.frame.series] = { file: input.name, reader };
  }

  #finish(reader: CaptureReader): void {
    const { fault, frame } = reader;
    if (fault)
      this.#faults.push(this.#isSeveral ? { ...fault, message: `${frame.file}: ${fault.message}` } : fault);
    for (const series of this.#series) if (series.reader === reader) series.reader = undefined;
    this.#close(reader);
  }

  #close(reader: CaptureReader): void {
    reader.close();
    this.#open.delete(reader);
  }
}

/** Calls `onFrame` for each frame of the files, read as one capture. */
export function readCaptures(
  inputs: readonly Input[],
  onFrame: (frame: Frame) => void,
): Promise<CaptureSummary> {
  return new Merger(inputs.length > 1).read(inputs, onFrame);
}
