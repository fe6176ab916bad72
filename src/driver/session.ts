import { EventEmitter } from 'node:events';
import type { EcnStatus } from '../ecn/status.js';
import { checkBytes, checkInteger, checkNumber, invalidArgument } from '../errors.js';
import { Ecn } from '../marks.js';
import type { ArrivalInfo, SessionEvents } from '../session/events.js';
import { checkUpdate, type SessionOptions, type SessionUpdate } from '../session/options.js';
import type { SessionStats } from '../session/statistics.js';
import type { Transport } from '../session/transport.js';
import type { StreamOptions } from '../stream/stream-options.js';
import { classify } from '../wire/demux.js';
import type { RtcpPacket } from '../wire/rtcp/types.js';
import { sessionChannel } from './diagnostics.js';
import { SendStream } from './send-stream.js';
import { SessionDriver } from './session-driver.js';

/** An RTP session with one peer or one group, over any transport. */
export class Session extends EventEmitter<SessionEvents> {
  readonly #driver: SessionDriver;

  constructor(transport: Transport, options: SessionOptions = {}) {
    super();
    if (typeof transport?.send !== 'function')
      throw invalidArgument('transport', 'an object with a send method', transport);
    this.#driver = new SessionDriver(this as EventEmitter, transport, options);
    if (sessionChannel.hasSubscribers) sessionChannel.publish({ session: this });
  }

  /** @internal For ports and adapters. It is no property, so that none of a subclass can collide with it. */
  static driverOf(session: Session): SessionDriver {
    return session.#driver;
  }

  /** The SSRC of our reports. Only a collision changes it. */
  get ssrc(): number {
    return this.#driver.core.sender.streams.reportSsrc;
  }

  /** The state of ECN on what we send. */
  get ecn(): EcnStatus {
    return this.#driver.core.ecnStatus;
  }

  /**
   * Adds a stream to send. Throws ERR_BREAKER_HOLD_OFF, with `retryAfterMs`, too soon after a breaker stopped a
   * stream on this 5-tuple.
   */
  addStream(options: StreamOptions): SendStream {
    const driver = this.#open();
    return new SendStream(
      driver.step(({ sender }, now) => sender.addStream(options ?? {}, now)),
      driver,
    );
  }

  /**
   * Applies what a new offer and answer have agreed, as `sessionOptionsFromSdp` gives it, such as a hold or its end.
   */
  update(update: SessionUpdate): void {
    this.#open().step((core, now) => core.update(checkUpdate(update), now));
  }

  /** Asks the peer for a keyframe of one of its streams. False, with nothing sent, too soon after the last request. */
  requestKeyframe(ssrc: number): boolean {
    const { core, clock } = this.#open();
    return core.requestKeyframe(checkInteger('ssrc', ssrc, 0, 0xffffffff), clock.now());
  }

  /** Sends the application's own RTCP at once, such as a NACK or a PLI, behind a report where one is needed. */
  sendRtcp(packets: readonly RtcpPacket[]): void {
    const { core, clock } = this.#open();
    if (!Array.isArray(packets)) throw invalidArgument('packets', 'an array of RTCP packets', packets);
    core.reporter.sendFeedback(packets, clock.now());
  }

  /** Sends a datagram of another protocol to the peer, such as STUN or DTLS. It is never marked. */
  sendDatagram(datagram: Uint8Array): void {
    this.#open().core.context.transport.send(checkBytes('datagram', datagram), Ecn.NotEct, 'other');
  }

  /** Takes a datagram from the peer. False if it was malformed, forged or refused. */
  receive(datagram: Uint8Array, info: ArrivalInfo = {}): boolean {
    const driver = this.#driver;
    const { buffer, byteOffset, length } = checkBytes('datagram', datagram);
    const bytes = Buffer.from(buffer, byteOffset, length);
    if (info.ecn !== undefined) checkInteger('info.ecn', info.ecn, 0, 3);
    const at = checkNumber('info.receivedAt', info.receivedAt ?? driver.clock.now(), 0);
    const kind = classify(bytes);
    if (kind === 'rtp') return driver.receiveRtp(bytes, 0, length, info.ecn, at);
    if (kind === 'rtcp') return driver.receiveRtcp(bytes, 0, length, at);
    if (driver.isClosed) return false;
    return driver.step((core) => {
      if (kind === 'unknown') return core.reject('unknown-protocol', 0);
      if (kind !== 'stun' || !core.receiveStun(bytes, info, at))
        core.context.events.push('datagram', Buffer.from(bytes), { ...info, kind });
      return true;
    });
  }

  /** Gives a snapshot that survives `JSON.stringify`. */
  getStats(): SessionStats {
    return this.#driver.core.stats(this.#driver.clock.now());
  }

  /** Says BYE and lets go of the transport. What is still queued is dropped. Closing twice is harmless. */
  close(): void {
    this.#driver.close();
  }

  [Symbol.dispose](): void {
    this.close();
  }

  #open(): SessionDriver {
    this.#driver.checkOpen();
    return this.#driver;
  }
}
