import type { IceStart } from '../../ecn/ice-start.js';
import type { EcnSender } from '../../ecn/sender.js';
import type { Ledger } from '../../ledger/ledger.js';
import type { StreamAccount } from '../../ledger/stream-account.js';
import { Ecn } from '../../marks.js';
import { ResendStore, type StoredPacket } from '../../repair/resend-store.js';
import { type RtpHeader, setSequence, setSsrc } from '../../wire/rtp.js';
import { wrapRtx } from '../../wire/rtx.js';
import type { Outlet } from '../events.js';
import type { FeedbackKind } from '../feedback/kind.js';
import type { SessionSettings } from '../options.js';
import { covers } from '../repair-options.js';
import { scratchHeader } from '../scratch-header.js';
import type { Guard } from './guard.js';
import type { LocalStream } from './local-stream.js';
import type { LocalStreams } from './local-streams.js';
import type { PacketFeedback } from './packet-feedback.js';
import { type RunSender, SendRun } from './send-run.js';

/** How long a packet is kept for sending again, unless the session's own budget is longer. */
const KEEP_MS = 2000;
/** The copies of one packet are a round trip apart, and at least this. */
const MIN_RESEND_GAP_MS = 10;

/** The sending half, as a packet that leaves meets it. */
export interface SendingHalf {
  readonly settings: SessionSettings;
  readonly feedback: FeedbackKind;
  readonly ledger: Ledger;
  readonly streams: LocalStreams;
  readonly breakers: Guard | undefined;
  readonly ecn: EcnSender | undefined;
  readonly ice: IceStart | undefined;
  readonly results: PacketFeedback | undefined;
  readonly rttMs: number;
  readonly isHeld: boolean;
  /** Whether a controller must hear of each packet. */
  readonly isControlled: boolean;
}

/** A packet's last steps: its number, its protection, its mark, and its entry in the ledger. */
export class Transmitter implements RunSender {
  readonly run: SendRun;

  readonly #half: SendingHalf;
  readonly #outlet: Outlet;
  readonly #header: RtpHeader;
  readonly #onFirstPacket: (now: number) => void;
  #store: ResendStore | undefined;

  constructor(half: SendingHalf, outlet: Outlet, onFirstPacket: (now: number) => void) {
    this.run = new SendRun(this, outlet);
    this.#half = half;
    this.#outlet = outlet;
    this.#header = scratchHeader(half.settings);
    this.#onFirstPacket = onFirstPacket;
  }

  sendNew(stream: LocalStream, data: Buffer, needsSequence: boolean, waitedMs: number, now: number): void {
    stream.record.waitedMs += waitedMs;
    this.#transmit(stream, stream.record.account, data, needsSequence ? 'next' : 'own', waitedMs, now);
  }

  /** Those of the lost packets that are still kept, and have not just been sent again. */
  takeLost({ ssrc }: LocalStream, lost: readonly number[], now: number): StoredPacket[] {
    return this.#store?.take(ssrc, lost, Math.max(this.#half.rttMs, MIN_RESEND_GAP_MS), now) ?? [];
  }

  resend(stream: LocalStream, stored: StoredPacket, now: number): void {
    const { settings, streams, isHeld } = this.#half;
    const { record } = stream;
    stored.resentAt = now;
    if (stream.isClosed || stream.stoppedBy !== null || isHeld || stored.ssrc !== stream.ssrc) return;
    record.resent++;
    const payloadType = settings.repair?.rtxPayloadTypes?.[stored.packet[1] & 0x7f];
    const rtx = payloadType === undefined ? undefined : streams.rtxOf(stream);
    if (payloadType === undefined || !rtx) {
      record.account.repair(stored.sequence);
      this.#transmit(stream, record.account, Buffer.from(stored.packet), stored.sequence, 0, now);
      return;
    }
    const data = wrapRtx(stored.packet, this.#header.readLeaving(stored.packet, now), payloadType);
    record.account.rtxBytes += data.length;
    this.#transmit(stream, rtx.account, data, 'next', now - stored.sentAt, now);
  }

  expire(now: number): void {
    this.#store?.expire(now);
  }

  forecast(stream: LocalStream): { mark: Ecn; until: number } | undefined {
    const { settings, feedback, breakers, ecn, ice, results, isHeld, isControlled } = this.#half;
    const isAltered = settings.srtp || settings.repair || feedback.stamp || feedback.wrap;
    if (isAltered || isControlled || isHeld || ice || stream.stoppedBy !== null || stream.isClosed)
      return undefined;
    // The next packet would start the RTCP timeout.
    if (breakers?.nextDeadline === Infinity) return undefined;
    if (!ecn) return { mark: Ecn.NotEct, until: Infinity };
    return ecn.forecast(stream.isAdaptive, results?.overdueAt(stream.record.account.lastSentAt) ?? Infinity);
  }

  enterSent(stream: LocalStream, header: RtpHeader, print: number): void {
    const { account } = stream.record;
    const sequence = account.numbering.use(account.highest + 1, print, header);
    this.#enter(stream, account, header, sequence, header.packetBytes, 0);
  }

  /** `ageMs` is the time since its frame was handed over. */
  #transmit(
    stream: LocalStream,
    account: StreamAccount,
    data: Buffer,
    number: number | 'next' | 'own',
    ageMs: number,
    now: number,
  ): void {
    const half = this.#half;
    const { feedback, ice } = half;
    const { srtp, repair } = half.settings;
    const { numbering } = account;
    this.run.pause();
    setSsrc(data, account.ssrc);
    const header = this.#header.readLeaving(data, now);
    const sequence =
      number === 'next'
        ? numbering.next(data, header)
        : number === 'own'
          ? numbering.place(data, header)
          : number;
    setSequence(data, sequence);
    const stamped = feedback.stamp?.(data, header, account, sequence);
    if (stamped) this.#header.readLeaving(stamped, now);
    const packet = stamped ?? data;
    // A hook may encrypt in place. What is sent again is stamped again.
    if (repair && account === stream.record.account && covers(repair, header.payloadType))
      this.#keep(account.ssrc, sequence, srtp && !stamped ? Buffer.from(data) : data, now);
    const plain = feedback.wrap?.(packet, now) ?? packet;
    const datagram = srtp?.protectRtp(plain) ?? plain;

    const mark = this.#enter(stream, account, header, sequence, datagram.length, ageMs);
    this.run.follow(stream, header);
    if (half.ledger.packets === 1) this.#onFirstPacket(now);
    this.#outlet.transmit(datagram, mark, 'rtp');
    if (!ice) return;
    ice.sentMedia(half.rttMs, now);
    this.#outlet.wakeBy(ice.nextDeadline);
  }

  /** Chooses the mark, and tells the ledger and the breakers. */
  #enter(
    stream: LocalStream,
    account: StreamAccount,
    header: RtpHeader,
    sequence: number,
    wireBytes: number,
    ageMs: number,
  ): Ecn {
    const { ecn, results, breakers } = this.#half;
    const now = header.at;
    const mark = ecn?.mark(account, sequence, stream.isAdaptive, results?.isOverdue(now) ?? false, now);
    account.recordMedia(header, sequence, stream.clockRate, ageMs);
    // The statistics leave SRTP's tag out, but the path carries it.
    header.packetBytes = wireBytes;
    account.record(header, sequence, mark ?? Ecn.NotEct);
    results?.sent(header);
    if (breakers?.sent(header)) this.#outlet.wakeBy(breakers.nextDeadline);
    return mark ?? Ecn.NotEct;
  }

  #keep(ssrc: number, sequence: number, packet: Buffer, now: number): void {
    this.#store ??= new ResendStore(Math.max(KEEP_MS, this.#half.settings.latencyMs ?? 0));
    this.#store.add(ssrc, sequence, packet, now);
  }
}
