import type { FeedbackTerms } from '../feedback/feedback.js';
import { checkRepair, type RepairOptions } from '../stream/repair-options.js';
import type { Direction, SessionSettings, SessionUpdate } from './options.js';

/** The settings that a new offer and answer can change. Only `update` writes them. */
export class Agreement implements FeedbackTerms {
  repair: RepairOptions | undefined;
  clockRates: Record<number, number>;
  direction: Direction = 'sendrecv';
  kind: FeedbackTerms['kind'];
  transportCc: FeedbackTerms['transportCc'];
  rtcpBitsPerSecond: FeedbackTerms['rtcpBitsPerSecond'];
  /** Repair and a choice of feedback need AVPF and a single peer. */
  readonly #hasChoices: boolean;

  constructor({ initial, profile, multicast }: SessionSettings) {
    this.repair = initial.repair;
    this.clockRates = initial.clockRates;
    this.kind = profile === 'avpcc' ? profile : initial.feedback;
    this.transportCc = initial.transportCc;
    this.rtcpBitsPerSecond = initial.rtcpBitsPerSecond;
    this.#hasChoices = profile === 'avpf' && !multicast;
  }

  get isHeld(): boolean {
    return this.direction === 'recvonly' || this.direction === 'inactive';
  }

  update({ direction, clockRates, repair, feedback, transportCc, rtcpBitsPerSecond }: SessionUpdate): void {
    this.direction = direction ?? this.direction;
    this.clockRates = { ...this.clockRates, ...clockRates };
    if (transportCc)
      this.transportCc = {
        id: transportCc.id ?? this.transportCc.id,
        payloadTypes: transportCc.payloadTypes,
      };
    if (this.#hasChoices && repair !== undefined) this.repair = checkRepair(repair);
    if (this.#hasChoices) this.kind = feedback ?? this.kind;
    // An exchange that names no bandwidth lifts an earlier one's ban on RTCP.
    if (rtcpBitsPerSecond || (direction && this.rtcpBitsPerSecond?.receivers === 0))
      this.rtcpBitsPerSecond = rtcpBitsPerSecond && { ...rtcpBitsPerSecond };
  }
}
