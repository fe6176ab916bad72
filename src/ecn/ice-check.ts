import { isIP } from 'node:net';
import { checkBytes, checkInteger, checkNumber, invalidArgument } from '../errors.js';
import { Ecn } from '../marks.js';
import {
  BINDING_ERROR,
  BINDING_REQUEST,
  BINDING_SUCCESS,
  checkStunAttributes,
  checkStunText,
  findAttribute,
  readMappedAddress,
  readStun,
  SOFTWARE,
  type StunAttribute,
  TRANSACTION_ID_BYTES,
  USERNAME,
  writeStun,
  xorMappedAddress,
} from '../wire/stun.js';

/** 29 reserved bits, the echoed mark, and a bit that says whether it is valid (RFC 6679 §7.2.2). */
const ECN_CHECK = 0x802d;
const VALID_BIT = 1;
/** Ta · N · k for one flow beside media: ICE's shortest Ta, and k = 10. */
const INTERVAL_MS = 200;
const RETRANSMISSIONS = 4;
const MIN_LAST_WAIT_MS = 20;
const UNKNOWN_RTT_MS = 500;
/** As long as the IPv6 address in the answer, which may be no larger than an unsigned request. */
const PADDING: StunAttribute = { type: SOFTWARE, value: Buffer.from('ecn-rtp'.padEnd(20)) };

export interface EcnCheckOptions {
  /** The mark to send each request with. Default ECT(0). */
  ecn?: Ecn;
  /** From 0 to just under 1, for the transaction ID. Others must not be able to guess it. */
  random(): number;
  /** In ICE, the remote username fragment, a colon and the local one. */
  username?: string;
  /** In ICE, the remote password. With it, requests are signed and responses must be. */
  password?: string;
  /** More for each request, such as PRIORITY and ICE-CONTROLLING. */
  attributes?: readonly StunAttribute[];
  /** Between requests: Ta · N before media flows, and ten times that beside it. Default 200. */
  intervalMs?: number;
  /** Default 4. */
  retransmissions?: number;
  /** The last request gets 1.5 times this to be answered. Default 500. */
  rttMs?: number;
}

export interface EcnCheckResult {
  /**
   * 'passed': the mark arrived as it was sent, or an ECT mark as CE. 'unsupported': the peer answers, but does
   * not tell the mark. 'timed-out': no answer, which means dropped if unmarked checks get through.
   */
  outcome: 'passed' | 'cleared' | 'remarked' | 'unsupported' | 'timed-out';
  /** The mark that the peer saw. */
  arrivedAs?: Ecn;
  /** Absent after a retransmission, as the answer could be to either request. */
  rttMs?: number;
  /** Where the peer saw the request come from. */
  mapped?: { address: string; port: number };
}

/** One STUN ECN-CHECK transaction (RFC 6679 §7.2.2). The caller sends, receives and keeps the time. */
export class EcnCheck {
  /** The mark that each request must leave with. */
  readonly ecn: Ecn;
  /** Undefined until the check has ended. */
  result: EcnCheckResult | undefined;
  /** When to call `poll`: at once to begin with, and Infinity at the end. */
  nextDeadline = -Infinity;

  readonly #transactionId: Buffer;
  readonly #request: Buffer;
  readonly #password: string | undefined;
  readonly #intervalMs: number;
  readonly #lastWaitMs: number;
  readonly #maxRequests: number;
  #requests = 0;
  #sentAt = 0;
  #wasAnswered = false;

  constructor(options: EcnCheckOptions) {
    const { random, username, attributes = [] } = options ?? {};
    if (typeof random !== 'function') throw invalidArgument('random', 'a function', random);
    this.ecn = checkInteger('ecn', options.ecn ?? Ecn.Ect0, 0, 3) as Ecn;
    this.#password = checkText('password', options.password);
    this.#intervalMs = checkNumber('intervalMs', options.intervalMs ?? INTERVAL_MS, 1);
    this.#maxRequests =
      1 + checkInteger('retransmissions', options.retransmissions ?? RETRANSMISSIONS, 0, 100);
    this.#lastWaitMs = Math.max(
      MIN_LAST_WAIT_MS,
      1.5 * checkNumber('rttMs', options.rttMs ?? UNKNOWN_RTT_MS, 0),
    );

    const transactionId = Buffer.from(Array.from({ length: TRANSACTION_ID_BYTES }, () => random() * 256));
    const all = [...checkStunAttributes('attributes', attributes), ecnCheck(undefined)];
    if (checkText('username', username))
      all.unshift({ type: USERNAME, value: Buffer.from(username as string) });
    if (this.#password === undefined) all.push(PADDING);
    this.#transactionId = transactionId;
    this.#request = writeStun(
      { type: BINDING_REQUEST, transactionId, attributes: all },
      { key: this.#password },
    );
  }

  /** The request to send now, if one is due. */
  poll(now: number): Buffer | undefined {
    if (now < this.nextDeadline || this.result) return undefined;
    if (this.#requests === this.#maxRequests) {
      this.#end({ outcome: this.#wasAnswered ? 'unsupported' : 'timed-out' });
      return undefined;
    }
    this.#sentAt = now;
    this.nextDeadline = now + (++this.#requests < this.#maxRequests ? this.#intervalMs : this.#lastWaitMs);
    return Buffer.from(this.#request);
  }

  /** True if the datagram is a genuine response to this check. */
  receive(datagram: Uint8Array, now: number): boolean {
    const response = readStun(checkBytes('datagram', datagram), this.#password);
    if (!response || !this.#transactionId.equals(response.transactionId)) return false;
    if (response.type !== BINDING_SUCCESS && response.type !== BINDING_ERROR) return false;
    if (this.result) return true;

    this.#wasAnswered = true;
    const rttMs = this.#requests === 1 ? now - this.#sentAt : undefined;
    const mapped = readMappedAddress(response);
    const echo = findAttribute(response, ECN_CHECK);
    if (echo?.length !== 4) {
      this.#end({ outcome: 'unsupported', rttMs, mapped });
    } else if (echo[3] & VALID_BIT) {
      // Without that bit the peer has a temporary error, and the retransmissions go on.
      const arrivedAs = ((echo[3] >> 1) & 0b11) as Ecn;
      this.#end({ outcome: compareMarks(this.ecn, arrivedAs), arrivedAs, rttMs, mapped });
    }
    return true;
  }

  #end(result: EcnCheckResult): void {
    this.result = result;
    this.nextDeadline = Infinity;
  }
}

/** How a request arrived, and what it must be signed with. */
export interface EcnCheckArrival {
  /** Undefined where the mark could not be read. */
  ecn: Ecn | undefined;
  /** The request's source, numeric. */
  address?: string;
  port?: number;
  /** In ICE, the local password. */
  password?: string;
}

/**
 * The response to a Binding request with ECN-CHECK, to be sent unmarked. Undefined for any other datagram, and for
 * one not signed as `password` says. Without a password the response is never larger than the request.
 */
export function answerEcnCheck(datagram: Uint8Array, arrival: EcnCheckArrival): Buffer | undefined {
  const { ecn, address, port, password } = arrival ?? {};
  if (ecn !== undefined) checkInteger('ecn', ecn, 0, 3);
  if (address !== undefined && !isIP(address)) throw invalidArgument('address', 'numeric', address);
  const request = readStun(checkBytes('datagram', datagram), checkText('password', password));
  if (request?.type !== BINDING_REQUEST || findAttribute(request, ECN_CHECK)?.length !== 4) return undefined;
  // Its sender would discard an unsigned response.
  if (request.hasIntegrity && password === undefined) return undefined;

  const { transactionId, hasFingerprint } = request;
  const respond = (...attributes: StunAttribute[]) =>
    writeStun({ type: BINDING_SUCCESS, transactionId, attributes }, { key: password, hasFingerprint });
  if (address !== undefined) {
    const mapped = xorMappedAddress(address, checkInteger('port', port, 0, 0xffff), transactionId);
    const response = respond(mapped, ecnCheck(ecn));
    if (request.hasIntegrity || response.length <= datagram.length) return response;
  }
  return respond(ecnCheck(ecn));
}

function ecnCheck(echo: Ecn | undefined): StunAttribute {
  return { type: ECN_CHECK, value: Uint8Array.of(0, 0, 0, echo === undefined ? 0 : (echo << 1) | VALID_BIT) };
}

function compareMarks(sent: Ecn, arrived: Ecn): EcnCheckResult['outcome'] {
  if (arrived === sent || (arrived === Ecn.Ce && sent !== Ecn.NotEct)) return 'passed';
  return arrived === Ecn.NotEct ? 'cleared' : 'remarked';
}

function checkText(name: string, text: string | undefined): string | undefined {
  return text === undefined ? text : checkStunText(name, text);
}
