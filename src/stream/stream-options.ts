import { checkStreamOptions } from '../breaker/frame-meter.js';
import type { BreakerStreamOptions } from '../breaker/types.js';
import { checkInteger, checkNumber, checkOneOf, invalidArgument } from '../errors.js';
import { isRtcpType } from '../wire/demux.js';

export interface StreamOptions extends BreakerStreamOptions {
  /** Types 64 to 95 are refused, because they look like RTCP (RFC 5761). */
  payloadType: number;
  /** The rate of the RTP timestamps, in Hz. */
  clockRate: number;
  /** By default the session's SSRC if that is free, and otherwise a random one. */
  ssrc?: number;
  /** Random by default. An SSRC that has sent before goes on from where it was, and never back. */
  firstSequence?: number;
  /** Its weight in the sharing of the controller's rate. Default 1. */
  priority?: number;
  /** The most that its encoder can use. */
  maxBitsPerSecond?: number;
  /** Audio is not paced, and never discarded. By default a stream is audio unless its clock is video's. */
  kind?: 'audio' | 'video';
  /**
   * Whether it follows its target, as ECT(1) requires. By default video does, and so does audio of a dynamic
   * payload type once it has a listener for 'target-bitrate'.
   */
  adaptive?: boolean;
}

export function checkPayloadType(payloadType: number): number {
  if (!isRtcpType(0x80 | checkInteger('payloadType', payloadType, 0, 127))) return payloadType;
  throw invalidArgument('payloadType', 'outside 64 to 95, which look like RTCP (RFC 5761 §4)', payloadType);
}

/** Gives a copy. */
export function checkedStreamOptions(options: StreamOptions): Readonly<StreamOptions> {
  const { ssrc, payloadType, clockRate, priority, maxBitsPerSecond, firstSequence } = options;
  checkInteger('ssrc', ssrc ?? 0, 0, 0xffffffff);
  checkPayloadType(payloadType);
  checkOneOf('kind', options.kind ?? 'audio', ['audio', 'video']);
  checkOneOf('adaptive', options.adaptive ?? false, [true, false]);
  checkInteger('firstSequence', firstSequence ?? 0, 0, 0xffff);
  checkStreamOptions(options);
  checkNumber('clockRate', clockRate, 1);
  checkNumber('priority', priority ?? 1, 1e-3, 1e3);
  checkNumber('maxBitsPerSecond', maxBitsPerSecond ?? Infinity, 1, Infinity);
  return { ...options, payloadType, clockRate };
}
