import { readSync } from 'node:fs';
import { open, stat } from 'node:fs/promises';
import { createGunzip } from 'node:zlib';
import { codedError } from '../../errors.js';
import { CaptureDamage } from './frame.js';
import type { Input } from './merge.js';

const CHUNK_BYTES = 256 << 10;
const PEEK_BYTES = 4096;
const GZIP_MAGIC = Buffer.from([0x1f, 0x8b]);
/** zlib drops the output of a step that fails, so a damaged file loses at most this much of its good part. */
const GUNZIP_CHUNK_BYTES = 64 << 10;

const FILE_ERRORS: Record<string, string> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a folder',
};

/** `totalBytes` is 0 for a pipe. Both count the bytes as stored, before any decompression. */
export type OnProgress = (readBytes: number, totalBytes: number) => void;
type OnRead = (bytes: number) => void;

/** It reuses one buffer, so that memory does not wait on the garbage collector. */
async function* readFile(path: string, chunkBytes: number, onRead: OnRead): AsyncGenerator<Buffer> {
  try {
    const file = await open(path);
    try {
      const buffer = Buffer.allocUnsafe(chunkBytes);
      // What another thread has read is in another core's cache. Only a pipe can keep us waiting, though.
      const isRegular = (await file.stat()).isFile();
      for (;;) {
        const bytesRead = isRegular ? readSync(file.fd, buffer) : (await file.read(buffer)).bytesRead;
        if (bytesRead === 0) return;
        onRead(bytesRead);
        yield bytesRead === chunkBytes ? buffer : buffer.subarray(0, bytesRead);
      }
    } finally {
      await file.close();
    }
  } catch (error) {
    const { code = '' } = error as NodeJS.ErrnoException;
    throw code in FILE_ERRORS ? codedError(code, `cannot read ${path}: ${FILE_ERRORS[code]}`) : error;
  }
}

/** Ctrl-C ends the input and not the command, so that a live capture still gets its results. */
async function* readStandardInput(onRead: OnRead): AsyncGenerator<Buffer> {
  const interruption = new Error('interrupted');
  const interrupt = () => process.stdin.destroy(interruption);
  process.once('SIGINT', interrupt);
  try {
    for await (const chunk of process.stdin) {
      onRead(chunk.length);
      yield chunk;
    }
  } catch (error) {
    if (error !== interruption) throw error;
  } finally {
    process.off('SIGINT', interrupt);
  }
}

async function* gunzip(head: Buffer, rest: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  const inflater = createGunzip({ chunkSize: GUNZIP_CHUNK_BYTES });
  // Each write is waited for, as the source reuses its buffer.
  const write = (chunk: Buffer) => new Promise((resolve) => inflater.write(chunk, resolve));
  const feed = async (): Promise<void> => {
    await write(head);
    for await (const chunk of rest) if (await write(chunk)) return;
    inflater.end();
  };
  feed().catch((error) => inflater.destroy(error));
  try {
    yield* inflater;
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    throw code?.startsWith('Z_') ? new CaptureDamage(`its gzip data is broken (${message})`) : error;
  }
}

/** Passes the chunks on, decompressed if they are gzip. Each holds only until the next is asked for. */
export async function* decompressed(source: AsyncGenerator<Buffer>): AsyncGenerator<Buffer> {
  try {
    let head = Buffer.alloc(0);
    while (head.length < GZIP_MAGIC.length) {
      const { done, value } = await source.next();
      if (done) break;
      head = Buffer.concat([head, value]);
    }
    if (GZIP_MAGIC.equals(head.subarray(0, GZIP_MAGIC.length))) return yield* gunzip(head, source);
    yield head;
    yield* source;
  } finally {
    // Not waited for: a read from a quiet pipe may be in the way.
    source.return(undefined).catch(() => {});
  }
}

/** Files, or standard input for '-'. */
export async function inputsOf(paths: readonly string[], onProgress: OnProgress): Promise<Input[]> {
  let readBytes = 0;
  let totalBytes = 0;
  const onRead = (bytes: number): void => {
    readBytes += bytes;
    onProgress(readBytes, totalBytes);
  };
  const inputs = new Map<string, Input>();
  for (const path of paths) {
    // What is wrong with a path is told when it is opened.
    const status = path === '-' ? undefined : await stat(path).catch(() => undefined);
    const identity = status ? `${status.dev} ${status.ino || path}` : path;
    if (inputs.has(identity)) continue;
    totalBytes += status?.size ?? 0;
    inputs.set(identity, {
      name: path,
      open: () =>
        decompressed(path === '-' ? readStandardInput(onRead) : readFile(path, CHUNK_BYTES, onRead)),
      peek: status?.isFile() ? () => decompressed(readFile(path, PEEK_BYTES, () => {})) : undefined,
    });
  }
  return [...inputs.values()];
}
