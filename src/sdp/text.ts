import { type CodedError, codedError, invalidArgument } from '../errors.js';

// SDP as numbered lines that remember their bytes. An SDP library would hand back neither.

const MAX_SDP_CHARACTERS = 1 << 20;
const MAX_SHOWN_CHARACTERS = 80;
/** CR CR LF is what a second conversion to CRLF leaves. */
const LINE_END = /(\r{0,2}\n|\r)/;
const FIELD = /^([a-z])\s*=/i;

export interface Line {
  /** What the caller knows the text as: 'offer', 'answer' or 'description'. */
  readonly source: string;
  readonly number: number;
  readonly raw: string;
  readonly ending: string;
  /** The letter before '=' in lower case, or '' if the line is no field. */
  readonly type: string;
  /** What follows '=', trimmed and in its own letter case. */
  readonly value: string;
}

export function lineError(line: Line, problem: string, code = 'ERR_SDP_INVALID'): CodedError {
  const shown = JSON.stringify(line.raw.slice(0, MAX_SHOWN_CHARACTERS)).replace(
    /[^ -~]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
  const message = `Line ${line.number} of the ${line.source}, ${shown}: ${problem}`;
  return Object.assign(codedError(code, message), { line: line.number });
}

function checkSize(source: string, characters: number): void {
  if (characters <= MAX_SDP_CHARACTERS) return;
  throw codedError('ERR_SDP_TOO_LARGE', `The ${source} must stay within ${MAX_SDP_CHARACTERS} characters`);
}

export function readLines(source: string, sdp: string): Line[] {
  if (typeof sdp !== 'string') throw invalidArgument(source, 'SDP in a string', sdp);
  checkSize(source, sdp.length);
  const parts = sdp.split(LINE_END);
  const lines: Line[] = [];
  for (let i = 0; i < parts.length; i += 2) {
    // `trim` takes a byte-order mark too.
    const text = parts[i].trim();
    const field = FIELD.exec(text);
    const line = {
      source,
      number: lines.length + 1,
      raw: parts[i],
      ending: parts[i + 1] ?? '',
      type: field?.[1].toLowerCase() ?? '',
      value: field ? text.slice(field[0].length).trim() : text,
    };
    if (!field && text !== '' && !mayBeFolded(lines.at(-1))) {
      const hint = text.includes('\0') ? '; if the text is UTF-16, decode it as such' : '';
      throw lineError(line, `expected a letter, "=" and a value${hint}`);
    }
    lines.push(line);
  }
  if (!lines.some(({ type }) => type)) throw lineError(lines[0], 'expected SDP, but the text is empty');
  return lines;
}

/** RFC 6679 §12.1 prints a candidate over two lines. */
const mayBeFolded = (line?: Line): boolean => line?.type === 'a' && /^candidate:/i.test(line.value);

/** Changes to a text. Every line that they do not name comes out as it went in. */
export class Edits {
  readonly #lines: readonly Line[];
  readonly #replaced = new Map<Line, string | undefined>();
  readonly #added = new Map<Line, string[]>();

  constructor(lines: readonly Line[]) {
    this.#lines = lines;
  }

  addAfter(line: Line, text: string): void {
    this.#added.set(line, [...(this.#added.get(line) ?? []), text]);
  }

  replace(line: Line, text: string): void {
    this.#replaced.set(line, text);
  }

  remove(line: Line): void {
    this.#replaced.set(line, undefined);
  }

  toString(): string {
    const [{ source, ending: firstEnding }] = this.#lines;
    const ending = firstEnding || '\r\n';
    let sdp = '';
    for (const line of this.#lines) {
      const text = this.#replaced.has(line) ? this.#replaced.get(line) : line.raw;
      const added = this.#added.get(line);
      if (text !== undefined) sdp += text + (line.ending || (added ? ending : ''));
      for (const addition of added ?? []) sdp += addition + ending;
      checkSize(source, sdp.length);
    }
    return sdp;
  }
}
