import { EventEmitter } from 'node:events';
import type { BreakerName } from '../breaker/types.js';
import { checkBytes, checkInteger, checkNumber, invalidArgument } from '../errors.js';
import type { StreamEvents } from '../session/events.js';
import { checkPayloadType } from '../stream/stream-options.js';
import type { TxStream } from '../stream/tx-stream.js';
import { checkPacketBytes, Packet } from '../wire/packet.js';
import { MAX_CSRCS, notRtp, writeRtp } from '../wire/rtp.js';
import {
  checkExtensions,
  type HeaderExtension,
  needsTwoBytes,
  writeExtensions,
} from '../wire/rtp-extensions.js';
import type { SessionDriver } from './session-driver.js';

export interface SendOptions {
  /** It wraps by itself. */
  timestamp: number;
  marker?: boolean;
  /** For this packet alone, as DTMF and comfort noise need. It must have the stream's clock rate. */
  payloadType?: number;
  /** Up to 15. */
  csrcs?: readonly number[];
  extensions?: readonly HeaderExtension[];
}

function checkCsrcs(csrcs: readonly number[]): readonly number[] {
  if (!Array.isArray(csrcs) || csrcs.length > MAX_CSRCS)
    throw invalidArgument('csrcs', `an array of up to ${MAX_CSRCS} numbers`, csrcs);
  for (const csrc of csrcs) checkInteger('each of csrcs', csrc, 0, 0xffffffff);
  return csrcs;
}

/** One RTP stream that a session sends. */
export class SendStream extends EventEmitter<StreamEvents> {
  readonly #stream: TxStream;
  readonly #driver: SessionDriver;

  /** @internal */
  constructor(stream: TxStream, driver: SessionDriver) {
    super();
    this.#stream = stream;
    this.#driver = driver;
    driver.streamEmitters.set(stream, this as EventEmitter);
  }

  /** @internal The stream that was last sent on, of any session. It only tells a port what to prefetch. */
  static latest: SendStream | undefined;

  /** @internal */
  static streamOf(stream: SendStream): TxStream {
    return stream.#stream;
  }

  /** @internal */
  static driverOf(stream: SendStream): SessionDriver {
    return stream.#driver;
  }

  /** Only a collision changes it. */
  get ssrc(): number {
    return this.#stream.ssrc;
  }

  /** What the encoder should produce now, counting whole RTP packets. Infinity with no controller and no limit. */
  get targetBitsPerSecond(): number {
    return this.#stream.targetBitsPerSecond;
  }

  /** The breaker that has stopped the stream, or null. */
  get stoppedBy(): BreakerName | null {
    return this.#stream.stoppedBy;
  }

  /**
   * What `forward` adds to a packet's number, modulo 65,536. It is 0 until the source repeats a number that was used.
   */
  get sequenceOffset(): number {
    return this.#stream.numbering.offset;
  }

  /** @internal A hold of its own section, in a bundle that goes on. True if that changes its state. */
  hold(isHeld: boolean): boolean {
    const stream = this.#stream;
    const { state } = stream;
    this.#driver.step(({ sender }) => sender.hold(stream, isHeld));
    return stream.state !== state;
  }

  /**
   * Restarts a stream that a breaker has stopped, with its SSRC and numbering. Throws ERR_BREAKER_HOLD_OFF, with
   * `retryAfterMs`, until the verdict's hold-off has passed.
   */
  restart(): void {
    this.#driver.checkOpen();
    this.#driver.step(({ sender }, now) => sender.restart(this.#stream, now));
  }

  /** Caps the target. A breaker's 'reduce' sets this too, and it is the application's to raise again. */
  setMaxBitsPerSecond(bitsPerSecond: number): void {
    checkNumber('bitsPerSecond', bitsPerSecond, 1, Infinity);
    if (!this.#driver.isClosed) this.#driver.step(({ sender }) => sender.limit(this.#stream, bitsPerSecond));
  }

  /**
   * Sends a copy of the payload in one RTP packet. False, with nothing sent, once the stream is stopped or closed,
   * and while the session has no peer or is on hold.
   */
  send(payload: Uint8Array, options: SendOptions): boolean {
    const timestamp = checkInteger('timestamp', options?.timestamp, 0, Number.MAX_SAFE_INTEGER) >>> 0;
    // Programs pass a received packet as the options. Its type and its extensions' ids are another call's.
    const { payloadType, csrcs, extensions }: Partial<SendOptions> = 'ssrc' in options ? {} : options;
    const bytes = writeRtp(
      {
        marker: options.marker === true,
        payloadType:
          payloadType === undefined ? this.#stream.options.payloadType : checkPayloadType(payloadType),
        sequence: 0,
        timestamp,
        csrcs: csrcs === undefined ? undefined : checkCsrcs(csrcs),
        extensionBlock: extensions === undefined ? undefined : this.#extensionBlock(extensions),
      },
      checkBytes('payload', payload),
    );
    return this.#send('new', Packet.of(bytes, this.#driver.clock.now()));
  }

  /** Like `send`, for a whole RTP packet. It keeps its number, plus `sequenceOffset`, and takes this stream's SSRC. */
  forward(rtpPacket: Uint8Array): boolean {
    const packet = Packet.parse(
      checkBytes('packet', rtpPacket),
      0,
      rtpPacket.length,
      this.#driver.clock.now(),
    );
    if (typeof packet === 'string') throw notRtp(packet);
    return this.#send('forwarded', packet);
  }

  /** Drops what the stream has queued, says BYE, and takes it out of the session. */
  close(): void {
    const driver = this.#driver;
    if (!driver.isClosed) driver.step((core, now) => core.closeStream(this.#stream, now));
    driver.streamEmitters.delete(this.#stream);
  }

  #send(kind: 'new' | 'forwarded', packet: Packet): boolean {
    const stream = this.#stream;
    const driver = this.#driver;
    SendStream.latest = this;
    checkPacketBytes(packet.packetBytes);
    if (stream.mayAdapt) stream.isAdaptive ||= this.listenerCount('target-bitrate') > 0;
    const isTaken = !driver.isClosed && driver.core.send(stream, { kind, packet }, packet.at);
    driver.settle();
    return isTaken;
  }

  #extensionBlock(extensions: readonly HeaderExtension[]): Buffer | undefined {
    checkExtensions(extensions);
    const stream = this.#stream;
    stream.hasTwoByteExtensions ||= extensions.some(needsTwoBytes);
    return extensions.length > 0 ? writeExtensions(extensions, stream.hasTwoByteExtensions) : undefined;
  }
}
