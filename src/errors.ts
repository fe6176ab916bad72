import { inspect } from 'node:util';

/** An error that a program can tell by its `code`. */
export type CodedError = Error & { code: string };

export function codedError(code: string, message: string, Type: ErrorConstructor = Error): CodedError {
  return Object.assign(new Type(message), { code });
}

/** A caller's mistake. `expected` completes the sentence "name must be …". */
export function invalidArgument(name: string, expected: string, actual: unknown): CodedError {
  const shown = inspect(actual, { depth: 0, maxStringLength: 40, maxArrayLength: 4, breakLength: Infinity });
  return codedError('ERR_INVALID_ARG_VALUE', `${name} must be ${expected}, not ${shown}`, TypeError);
}

export function checkInteger(name: string, value: unknown, min: number, max: number): number {
  if (Number.isInteger(value) && (value as number) >= min && (value as number) <= max) return value as number;
  throw invalidArgument(name, `an integer from ${min} to ${max}`, value);
}

export function checkNumber(name: string, value: unknown, min: number, max = Number.MAX_VALUE): number {
  if (typeof value === 'number' && value >= min && value <= max) return value;
  const range = max === Number.MAX_VALUE ? `of at least ${min}` : `from ${min} to ${max}`;
  throw invalidArgument(name, `a number ${range}`, value);
}

export function checkOneOf<const T>(name: string, value: unknown, choices: readonly T[]): T {
  if (choices.includes(value as T)) return value as T;
  throw invalidArgument(name, `one of ${choices.map((choice) => inspect(choice)).join(', ')}`, value);
}

export function checkBytes(name: string, value: unknown): Uint8Array {
  if (value instanceof Uint8Array) return value;
  throw invalidArgument(name, 'a Buffer or Uint8Array', value);
}
