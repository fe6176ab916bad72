import { UDP_IP_BYTES } from '../wire/udp.js';
import type { SessionSettings } from './options.js';

export const MIN_INTERVAL_MS = 5000;
/** With its random factor, this is no rarer than RTP/AVP's reports, which every peer must bear. */
const OVERLOADED_INTERVAL_MS = 4000;
const GROUP_INITIAL_INTERVAL_MS = 1000;
/** AVPF has no minimum, and fast media would be allowed a report every millisecond. */
const SHORTEST_INTERVAL_MS = 20;
/** Makes up for reconsideration, which would otherwise stay under the bandwidth (RFC 3550 §6.3.1). */
const COMPENSATION = Math.E - 1.5;
const FIRST_REPORT_BYTES = 100;
/** No honest report is larger, and outsize junk must not stretch our interval. */
const MTU_BYTES = 1500;

/** The session as RFC 3550 §6.3 sees it, ourselves included. */
export interface Census {
  members: number;
  senders: number;
  weSent: boolean;
  senderBitsPerSecond: number;
  receiverBitsPerSecond: number;
}

/** When to send RTCP: RFC 3550 §6.3, with the early feedback of RFC 4585 §3.5. Names follow those texts. */
export class ReportTimer {
  readonly #settings: SessionSettings;
  readonly #census: (now: number) => Census;
  #averageBytes = FIRST_REPORT_BYTES + UDP_IP_BYTES;
  /** Of our last regular report, which for many streams is several datagrams. */
  #ownBytes = 0;
  #isInitial = true;
  #tp = 0;
  #tn = 0;
  #Trr = 0;
  #pmembers = 1;
  #te = Infinity;
  #allowEarly: boolean;
  /** An early report has taken the place of the next regular one. */
  #isSlotSpent = false;
  #hasFeedback = false;
  #nextRegularAt = -Infinity;
  #skipsReconsideration = false;

  constructor(settings: SessionSettings, census: (now: number) => Census, now: number) {
    this.#settings = settings;
    this.#census = census;
    // Early reports skip reconsideration, so a crowd that joins at once would all send one.
    this.#allowEarly = !settings.multicast;
    this.#tp = now;
    this.#Trr = this.#randomInterval(census(now));
    this.#tn = now + Math.min(this.#Trr, MIN_INTERVAL_MS);
  }

  get deadline(): number {
    // Slots that T_rr_interval would suppress are slept through, unless feedback needs one.
    const mayIdle = !this.#settings.multicast && !this.#hasFeedback && this.#allowEarly;
    if (!mayIdle || this.#skipsReconsideration) return Math.min(this.#tn, this.#te);
    const tn = Math.max(this.#tn, this.#nextRegularAt);
    const { wakeGridMs } = this.#settings;
    return wakeGridMs ? Math.ceil(tn / wakeGridMs) * wakeGridMs : tn;
  }

  /** Td without its minimum. Infinity where our kind of member has no bandwidth. */
  deterministicMs({
    members,
    senders,
    weSent,
    senderBitsPerSecond: S,
    receiverBitsPerSecond: R,
  }: Census): number {
    if (!weSent && R === 0) return Infinity;
    const bits = 8 * this.#averageBytes;
    const [sharers, bitsPerSecond] =
      senders > (members * S) / (S + R) ? [members, S + R] : weSent ? [senders, S] : [members - senders, R];
    // Reports on many streams are larger than the average, and must still leave the peer its half.
    return (
      1000 *
      Math.max((bits * sharers) / bitsPerSecond, (Math.min(members, 2) * 8 * this.#ownBytes) / (S + R) || 0)
    );
  }

  /** Every RTCP datagram counts, sent or received, of reduced size too. */
  countDatagram(bytes: number): void {
    this.#averageBytes += (Math.min(bytes + UDP_IP_BYTES, MTU_BYTES) - this.#averageBytes) / 16;
  }

  countOwnReport(bytes: number, datagrams: number): void {
    this.#ownBytes = bytes + datagrams * UDP_IP_BYTES;
  }

  /** A unicast sender need not wait with its first report (RFC 3550 §6.2), and gains an early round trip. */
  startedSending(now: number): void {
    if (this.#settings.multicast || this.#randomInterval(this.#census(now)) === Infinity) return;
    this.#tn = now;
    this.#nextRegularAt = -Infinity;
    this.#skipsReconsideration = true;
    this.#isSlotSpent = false;
  }

  /** RFC 4585 §3.5.2. */
  requestFeedback(now: number): void {
    if (this.#hasFeedback) return;
    this.#hasFeedback = true;
    const ditherMaxMs = this.#settings.multicast || this.#pmembers > 2 ? this.#Trr / 2 : 0;
    if (this.#allowEarly && this.#Trr < Infinity && now + ditherMaxMs <= this.#tn) {
      this.#te = now + this.#settings.random() * ditherMaxMs;
    }
  }

  /** Reverse reconsideration (RFC 3550 §6.3.4). */
  membersLeft(now: number): void {
    const { members } = this.#census(now);
    if (members >= this.#pmembers) return;
    this.#tn = now + (members / this.#pmembers) * (this.#tn - now);
    this.#tp = now - (members / this.#pmembers) * (now - this.#tp);
    this.#pmembers = members;
  }

  /** Which report to send now, if any. */
  poll(now: number, isOverloaded = false): 'regular' | 'early' | undefined {
    if (now >= this.#te) {
      this.#te = Infinity;
      this.#allowEarly = this.#hasFeedback = false;
      this.#isSlotSpent = true;
      return 'early';
    }
    if (now < this.#tn) return undefined;

    const census = this.#census(now);
    this.#pmembers = census.members;
    this.#Trr = this.#randomInterval(census);
    if (this.#tp + this.#Trr > now && !this.#skipsReconsideration) {
      // With no bandwidth, look again later: we may have become a sender.
      this.#tn = this.#Trr < Infinity ? this.#tp + this.#Trr : now + MIN_INTERVAL_MS;
      return undefined;
    }
    this.#isInitial = this.#skipsReconsideration = false;
    this.#tp = now;
    this.#Trr = this.#randomInterval(census);
    this.#tn = now + this.#Trr;
    // RFC 4585 doubles T_rr instead. That spares one interval its reconsideration, and exceeds the bandwidth.
    if (this.#isSlotSpent) {
      this.#isSlotSpent = false;
      return undefined;
    }
    const hasFeedback = this.#hasFeedback;
    this.#hasFeedback = false;
    this.#allowEarly = true;
    this.#te = Infinity;

    // RFC 4585 §3.5.3. Its factor is drawn once for each report: drawn at every try, the lowest would win.
    if (now < this.#nextRegularAt) return hasFeedback ? 'early' : undefined;
    const intervalMs = Math.max(this.#settings.reportIntervalMs, isOverloaded ? OVERLOADED_INTERVAL_MS : 0);
    this.#nextRegularAt = now + (0.5 + this.#settings.random()) * intervalMs;
    return 'regular';
  }

  #randomInterval(census: Census): number {
    const Td = Math.max(this.#minimumMs(), this.deterministicMs(census));
    return (Td * (0.5 + this.#settings.random())) / COMPENSATION;
  }

  #minimumMs(): number {
    const { profile, multicast } = this.#settings;
    if (profile === 'avp') return this.#isInitial ? MIN_INTERVAL_MS / 2 : MIN_INTERVAL_MS;
    return this.#isInitial && multicast ? GROUP_INITIAL_INTERVAL_MS : SHORTEST_INTERVAL_MS;
  }
}
