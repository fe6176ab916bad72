import { EventEmitter } from 'node:events';
import type { RTCRtpTransceiver } from 'werift';
import type { SendStream } from '../driver/send-stream.js';
import type { Session } from '../driver/session.js';
import type { RtpPacket } from '../stream/received-packet.js';
import { writeRtp } from '../wire/rtp.js';
import { loadWerift } from './load.js';

/** A session refuses a request for a keyframe for 500 ms or two round trips after the last. */
const RETRY_MS = 100;
const MAX_RETRIES = 30;

/** One media section of a call. Its 'rtp' event gives each packet that arrives in it, decrypted and repaired. */
export class Track extends EventEmitter<{ rtp: [packet: RtpPacket] }> {
  readonly kind: 'audio' | 'video';
  /**
   * werift's transceiver. What you write to its sender's track goes through the session, and its receiver's track
   * gets what arrives.
   */
  readonly transceiver: RTCRtpTransceiver;
  /**
   * The stream that we send. It is undefined until an offer and answer have agreed that we do, and sends nothing
   * before the call's 'connect' or on hold.
   */
  stream: SendStream | undefined;

  #session: Session | undefined;
  #retry: NodeJS.Timeout | undefined;
  #hasEnded = false;

  /** @internal */
  constructor(transceiver: RTCRtpTransceiver) {
    super();
    this.transceiver = transceiver;
    this.kind = transceiver.kind as 'audio' | 'video';
  }

  /** Undefined until it has been agreed. */
  get codec(): { mimeType: string; payloadType: number; clockRate: number } | undefined {
    return this.#session && this.transceiver.sender.codec;
  }

  /** Sends on a packet that this or another call received, with this track's payload type and no extensions. */
  forward({
    payload,
    sequence,
    timestamp,
    marker,
  }: Pick<RtpPacket, 'payload' | 'sequence' | 'timestamp' | 'marker'>): boolean {
    const { stream, codec } = this;
    if (!stream || !codec) return false;
    return stream.forward(writeRtp({ marker, payloadType: codec.payloadType, sequence, timestamp }, payload));
  }

  /** Asks the peer for a keyframe of what it sends here. False if nothing was sent now; one that is too soon goes later. */
  requestKeyframe(): boolean {
    return this.#ask(MAX_RETRIES);
  }

  /** The last keyframe may have passed before this viewer was there, and a browser waits 3 s to ask again. */
  #ask(retries: number): boolean {
    clearTimeout(this.#retry);
    const session = this.#session;
    if (!session || this.#hasEnded) return false;
    const isSent = this.remoteSsrcs.map((ssrc) => session.requestKeyframe(ssrc)).includes(true);
    if (!isSent && retries > 0) this.#retry = setTimeout(() => this.#ask(retries - 1), RETRY_MS).unref();
    return isSent;
  }

  /** @internal */
  get remoteSsrcs(): number[] {
    return this.transceiver.receiver.tracks.flatMap(({ ssrc }) => ssrc ?? []);
  }

  /** @internal True the first time. */
  agree(session: Session, sends: boolean): boolean {
    const isFirst = !this.#session;
    const { sender } = this.transceiver;
    const { codec, ssrc } = sender;
    this.#session = session;
    if (sends && codec && !this.stream) {
      const { payloadType, clockRate } = codec;
      this.stream = session.addStream({ ssrc, payloadType, clockRate, kind: this.kind });
      this.stream.on('keyframe-request', () => sender.onPictureLossIndication.execute());
    }
    const { stream } = this;
    // The peer lacks the frames of the hold.
    if (stream?.hold(!sends) && sends && this.kind === 'video')
      setImmediate(() => this.#hasEnded || stream.emit('keyframe-request', { reason: 'discard' }));
    return isFirst;
  }

  /** @internal Its section was rejected, or its session has closed. */
  end(): void {
    this.#hasEnded = true;
    this.stream?.close();
  }

  /** @internal */
  deliver(packet: RtpPacket): void {
    this.emit('rtp', packet);
    for (const { ssrc, onReceiveRtp } of this.transceiver.receiver.tracks) {
      // werift's own track is always the first subscriber.
      if (ssrc === packet.ssrc && onReceiveRtp.length > 1)
        onReceiveRtp.execute(loadWerift().RtpPacket.deSerialize(packet.data));
    }
  }
}
