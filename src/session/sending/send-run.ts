import { Run } from '../../ledger/run.js';
import { fingerprint } from '../../ledger/sent/numbering.js';
import type { Ecn } from '../../marks.js';
import { RtpHeader, setSequence, setSsrc } from '../../wire/rtp.js';
import type { Outlet } from '../events.js';
import type { LocalStream } from './local-stream.js';

/** Well short of any gap that the engines take for a pause. */
const MAX_RUN_MS = 1000;

/** What a run needs of the transmitter. */
export interface RunSender {
  /** The mark that the stream's next packets will get, and until when. Undefined if each needs a decision. */
  forecast(stream: LocalStream): { mark: Ecn; until: number } | undefined;
  enterSent(stream: LocalStream, header: RtpHeader, print: number): void;
}

const header = new RtpHeader();

/** Packets of the stream that was sent last, which leave at once under its next numbers. */
export class SendRun extends Run {
  #stream: LocalStream | undefined;
  #until = 0;
  #keepsNumbers = false;
  readonly #outlet: Outlet;
  readonly #sender: RunSender;

  constructor(sender: RunSender, outlet: Outlet) {
    super();
    this.#sender = sender;
    this.#outlet = outlet;
  }

  /** False, with nothing sent, if the packet is not the one expected. */
  sends(stream: LocalStream, data: Buffer, needsSequence: boolean, now: number): boolean {
    if (stream !== this.#stream || now >= this.#until || !(needsSequence || this.#keepsNumbers)) return false;
    setSsrc(data, this.ssrc);
    if (needsSequence) setSequence(data, this.sequence);
    header.readLeaving(data, now);
    if (!this.note(header, fingerprint(data, header))) return false;
    this.#outlet.transmit(data, this.mark as Ecn, 'rtp');
    return true;
  }

  /** After a packet that the run did not take. */
  follow(stream: LocalStream, sent: RtpHeader): void {
    this.model(sent);
    this.#stream = stream;
    this.resume();
  }

  resume(): void {
    this.pause();
    const stream = this.#stream;
    const forecast = stream && this.#sender.forecast(stream);
    if (!forecast) return;
    const { ssrc, highest, lastSentAt, numbering } = stream.record.account;
    // A collision has given it another account.
    if ((ssrc | 0) !== this.ssrc) return;
    this.mark = forecast.mark;
    this.#until = Math.floor(Math.min(forecast.until, lastSentAt + MAX_RUN_MS));
    this.#keepsNumbers = numbering.keepsNumbers;
    this.expect(highest + 1, Infinity);
  }

  protected enter(sent: RtpHeader, print: number): void {
    this.#sender.enterSent(this.#stream as LocalStream, sent, print);
  }
}
