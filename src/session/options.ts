import { MIN_TD_MS } from '../breaker/rules.js';
import { type Settings as BreakerSettings, settingsFrom } from '../breaker/settings.js';
import type { SessionBreakerOptions } from '../breaker/types.js';
import type { IceCredentials } from '../ecn/ice-start.js';
import type { EcnOffReason } from '../ecn/status.js';
import { checkInteger, checkNumber, checkOneOf, invalidArgument } from '../errors.js';
import { Ecn, type EcnMethod, type EcnMode, type Ect } from '../marks.js';
import type { RateController } from '../rate/controller.js';
import { Scream } from '../rate/scream/scream.js';
import { Tfrc } from '../rate/tfrc/tfrc.js';
import {
  checkRepair,
  checkTransportCc,
  type RepairOptions,
  type TransportCcOptions,
} from '../stream/repair-options.js';
import { randomUint32 } from '../stream/tx-streams.js';
import { ECN_SUMMARY_BLOCK_TYPE } from '../wire/rtcp/ecn-summary.js';
import { checkStunAttributes, checkStunText } from '../wire/stun.js';
import type { Clock } from './clock.js';

/** The nonce's XR block never got a type. This is the highest that is neither assigned nor reserved. */
const NONCE_BLOCK_TYPE = 254;
/** RFC 8839 §5.4. */
const MAX_CREDENTIAL_LENGTH = 256;
const MAX_LATENCY_MS = 10_000;

export interface EcnOptions {
  /** Mark our packets. By default, if the socket can. */
  send?: boolean;
  /** Report the marks on the peer's packets. By default, if the socket can. */
  receive?: boolean;
  /** How marking starts. With 'ice' the session also answers the peer's STUN checks. Default 'rtp'. */
  method?: EcnMethod;
  /**
   * The mark to send. By default it is ECT(1) with a scalable controller and RFC 8888 feedback, and otherwise ECT(0).
   * Under a controller, a stream that cannot slow down gets ECT(0).
   */
  ect?: Ect;
  /** Signs and verifies the STUN checks. Without it they go unsigned. */
  ice?: IceCredentials;
  /** The ECN nonce, which both ends must have agreed to. It marks at random, and so rules out L4S. Default false. */
  nonce?: boolean;
  /** The XR block type of the nonce's reports. Default 254. */
  nonceBlockType?: number;
}

/** Hooks for an SRTP library. A packet is valid only during the call. */
export interface SrtpHooks {
  protectRtp(packet: Buffer): Uint8Array;
  protectRtcp(packet: Buffer): Uint8Array;
  /** Return undefined, or throw, for a packet that is forged or replayed. */
  unprotectRtp(packet: Buffer): Uint8Array | undefined;
  unprotectRtcp(packet: Buffer): Uint8Array | undefined;
}

export interface SessionOptions {
  /** The SSRC of our reports, which the first stream takes too. Random by default. */
  ssrc?: number;
  /** Random by default (RFC 7022). */
  cname?: string;
  /** 'avp' reports every five seconds and sends no timely feedback, and 'avpcc' carries TFRC. Default 'avpf'. */
  profile?: 'avpf' | 'avp' | 'avpcc';
  /**
   * RFC 8888, RFC 6679's ECN feedback, the browsers' transport-cc, or regular reports alone. Regular reports carry
   * the ECN summary in any case. Default 'ccfb', and 'ecn' in a group.
   */
  feedback?: 'ccfb' | 'ecn' | 'transport-cc' | 'none';
  /** The settings for `feedback: 'transport-cc'`. */
  transportCc?: TransportCcOptions;
  /**
   * Ask for lost packets, and answer the peer's requests (RFC 4585, RFC 4588). With `true`, every stream is repaired,
   * and a packet is sent again as it was. Default false.
   */
  repair?: RepairOptions | boolean;
  /**
   * Deliver each stream's packets in order and once each, waiting this long for one that is missing. It may be up to
   * 10,000, and works without `repair` too. By default packets are delivered as they arrive.
   */
  latencyMs?: number;
  /** What `requestKeyframe` sends. Default 'pli'. */
  keyframeRequest?: 'pli' | 'fir';
  /**
   * Send feedback without a report in front (RFC 5506), which saves about 60 bytes a message. Both ends must have
   * agreed to it. It applies under AVPF, once the peer has had a compound packet. Default false.
   */
  reducedSize?: boolean;
  /**
   * About how far apart regular reports are under AVPF (`trr-int`). A report may wait up to 4 ms more, to share a
   * wake-up with other sessions. Default 1,000.
   */
  reportIntervalMs?: number;
  /**
   * The RTCP bandwidth, as in `b=RS` and `b=RR` (RFC 3556). RFC 8888 or AVPCC feedback may use 60% of our half of it.
   * By default it is 5% of the measured media rate, which is taken as at least 64 kbit/s.
   */
  rtcpBitsPerSecond?: { senders: number; receivers: number };
  /**
   * The peers are a multicast group, so reports are timed for a group and ECN is verified with every member. By
   * default it follows from `remote`.
   */
  multicast?: boolean;
  /** ECN is on by default, and `false` turns it off in both directions. */
  ecn?: EcnOptions | false;
  /** Where we do not mark, the reason that `session.ecn` gives. */
  ecnOffReason?: EcnOffReason;
  /** On by default, except in a group: RFC 8083 is for unicast. */
  breakers?: SessionBreakerOptions | false;
  /**
   * The rate controller. With 'fixed' there is none, and each packet is sent as it comes. Default 'scream', and
   * 'fixed' in a group.
   */
  controller?: 'scream' | 'tfrc' | 'fixed' | RateController;
  /** How long a frame may wait for the pacer to begin it. By default 300, and longer just behind a keyframe. */
  maxQueueMs?: number;
  /**
   * The clock rate of each payload type, for the jitter of incoming streams. The defaults are RFC 3551's, and 90,000
   * for any other type.
   */
  clockRates?: Record<number, number>;
  /** Hooks that encrypt and authenticate each packet. By default there is no SRTP. */
  srtp?: SrtpHooks;
  /** The source of time and randomness. By default it is the system's. */
  clock?: Clock;
}

const FEEDBACK_KINDS = ['ccfb', 'ecn', 'transport-cc', 'none'] as const;
const DIRECTIONS = ['sendrecv', 'sendonly', 'recvonly', 'inactive'] as const;

export type Direction = (typeof DIRECTIONS)[number];

/** What a new offer and answer can change in a running session. What is left out stays as it is. */
export interface SessionUpdate
  extends Pick<SessionOptions, 'clockRates' | 'feedback' | 'repair' | 'transportCc' | 'rtcpBitsPerSecond'> {
  /** Ours. Under 'recvonly' and 'inactive' no RTP is sent, and RTCP goes on. */
  direction?: Direction;
  /** It can stop marking and resume it. A session that was made without marks never begins. */
  ecn?: Pick<EcnOptions, 'send'> | false;
}

export function checkUpdate(update: SessionUpdate): SessionUpdate {
  if (typeof update !== 'object' || update === null) throw invalidArgument('update', 'an object', update);
  checkOneOf('direction', update.direction ?? 'sendrecv', DIRECTIONS);
  checkOneOf('feedback', update.feedback ?? 'none', FEEDBACK_KINDS);
  checkClockRates(update.clockRates ?? {});
  checkBandwidth(update.rtcpBitsPerSecond);
  checkRepair(update.repair);
  checkTransportCc(update.transportCc ?? {});
  return update;
}

type Optional = 'srtp' | 'maxQueueMs' | 'ecnOffReason' | 'latencyMs';
type Defaulted =
  'cname' | 'profile' | 'keyframeRequest' | 'reducedSize' | 'reportIntervalMs' | 'multicast' | 'breakers';

/** The options, checked and with their defaults. Nothing changes them. */
export interface SessionSettings
  extends Readonly<Required<Pick<SessionOptions, Defaulted>> & Pick<SessionOptions, Optional>> {
  /** Those that hold only until an update or a collision. */
  readonly initial: Readonly<Required<Pick<SessionOptions, 'ssrc' | 'feedback' | 'clockRates'>>> & {
    readonly repair: RepairOptions | undefined;
    readonly transportCc: TransportCcOptions & { id: number };
    readonly rtcpBitsPerSecond: SessionOptions['rtcpBitsPerSecond'];
  };
  readonly ecn: Readonly<
    EcnOptions & Required<Pick<EcnOptions, 'send' | 'receive' | 'method' | 'nonce' | 'nonceBlockType'>>
  >;
  readonly controller: RateController | undefined;
  /** The application has supplied it. */
  readonly hasOwnController: boolean;
  readonly epochMs: number;
  readonly wakeGridMs: number | undefined;
  random(): number;
}

export function sessionSettings(
  options: SessionOptions,
  mode: EcnMode | undefined,
  clock: Clock,
): SessionSettings {
  const random = () => clock.random();
  const { multicast = false } = options;
  const profile = checkOneOf(
    'profile',
    options.profile ?? 'avpf',
    multicast ? ['avpf', 'avp'] : ['avpf', 'avp', 'avpcc'],
  );
  const feedbacks =
    profile !== 'avpf' ? (['none'] as const) : multicast ? (['ecn', 'none'] as const) : FEEDBACK_KINDS;
  const feedback = checkOneOf('feedback', options.feedback ?? feedbacks[0], feedbacks);
  const repair = checkRepair(options.repair);
  if (repair && (multicast || profile !== 'avpf'))
    throw invalidArgument('repair', "left out in a group, and unless the profile is 'avpf'", options.repair);
  // Transport-cc tells of no marks, so the controller would not answer them.
  const ecn = checkEcn(options.ecn ?? {}, mode, multicast, feedback !== 'transport-cc');
  const controller = controllerFrom(
    options.controller ?? (multicast ? 'fixed' : profile === 'avpcc' ? 'tfrc' : 'scream'),
  );
  if (controller && ecn.send && ecn.ect === Ecn.Ect1 && !(controller.useL4s && feedback === 'ccfb'))
    throw invalidArgument(
      'ecn.ect',
      "Ecn.Ect0 unless the controller is scalable and feedback is 'ccfb'",
      ecn.ect,
    );
  if (profile === 'avpcc' && !(controller instanceof Tfrc))
    throw invalidArgument('controller', "'tfrc' or a Tfrc under RTP/AVPCC", options.controller);
  if (profile === 'avpcc' && options.srtp)
    throw invalidArgument('srtp', 'left out under RTP/AVPCC, whose header SRTP would misread', options.srtp);
  if (controller && options.maxQueueMs != null) checkNumber('maxQueueMs', options.maxQueueMs, 1);
  return {
    initial: {
      ssrc: checkInteger('ssrc', options.ssrc ?? randomUint32(random), 0, 0xffffffff),
      feedback,
      clockRates: checkClockRates(options.clockRates ?? {}),
      repair,
      transportCc: checkTransportCc(options.transportCc ?? {}),
      rtcpBitsPerSecond: checkBandwidth(options.rtcpBitsPerSecond),
    },
    cname: checkCname(
      options.cname ?? Buffer.from(Array.from({ length: 12 }, () => random() * 256)).toString('base64'),
    ),
    profile,
    latencyMs:
      options.latencyMs === undefined
        ? undefined
        : checkNumber('latencyMs', options.latencyMs, 0, MAX_LATENCY_MS),
    keyframeRequest: checkOneOf('keyframeRequest', options.keyframeRequest ?? 'pli', ['pli', 'fir']),
    // RFC 5506 §4.1.
    reducedSize: profile === 'avpf' && (options.reducedSize ?? false),
    reportIntervalMs:
      profile === 'avp' ? 0 : checkNumber('reportIntervalMs', options.reportIntervalMs ?? 1000, 0),
    multicast,
    ecn,
    ecnOffReason:
      options.ecnOffReason &&
      checkOneOf('ecnOffReason', options.ecnOffReason, ['not-negotiated', 'unsupported']),
    breakers: options.breakers ?? (multicast ? false : {}),
    controller,
    hasOwnController: typeof options.controller === 'object',
    maxQueueMs: options.maxQueueMs,
    srtp: options.srtp && checkHooks(options.srtp),
    epochMs: clock.epochMs,
    wakeGridMs: clock.wakeGridMs,
    random,
  };
}

function checkBandwidth(bandwidth: SessionOptions['rtcpBitsPerSecond']): SessionOptions['rtcpBitsPerSecond'] {
  return (
    bandwidth && {
      senders: checkNumber('rtcpBitsPerSecond.senders', bandwidth.senders, 0),
      receivers: checkNumber('rtcpBitsPerSecond.receivers', bandwidth.receivers, 0),
    }
  );
}

/** Gives a copy. */
export function checkClockRates(clockRates: Record<number, number>): Record<number, number> {
  for (const rate of Object.values(clockRates)) checkNumber('each of clockRates', rate, 1);
  return { ...clockRates };
}

function checkCname(cname: string): string {
  if (typeof cname === 'string' && cname !== '' && Buffer.byteLength(cname) <= 255) return cname;
  throw invalidArgument('cname', 'a string of 1 to 255 bytes', cname);
}

function checkEcn(
  ecn: EcnOptions | false,
  mode: EcnMode | undefined,
  multicast: boolean,
  maySend: boolean,
): SessionSettings['ecn'] {
  if (ecn === false) return checkEcn({}, undefined, multicast, false);
  if (ecn.ect !== undefined) checkOneOf('ecn.ect', ecn.ect, [Ecn.Ect0, Ecn.Ect1]);
  const nonce = checkOneOf('ecn.nonce', ecn.nonce ?? false, [false, true]);
  if (nonce && ecn.ect === Ecn.Ect1)
    throw invalidArgument('ecn.ect', 'left out with ecn.nonce, as random marks do not go with L4S', ecn.ect);
  const nonceBlockType = checkInteger('ecn.nonceBlockType', ecn.nonceBlockType ?? NONCE_BLOCK_TYPE, 0, 0xff);
  if (nonceBlockType === ECN_SUMMARY_BLOCK_TYPE)
    throw invalidArgument('ecn.nonceBlockType', "other than the ECN summary's", nonceBlockType);
  return {
    ect: ecn.ect,
    ice: ecn.ice && checkIce(ecn.ice),
    nonce,
    nonceBlockType,
    send: maySend && (ecn.send ?? true) && (mode === 'setread' || mode === 'setonly'),
    receive: (ecn.receive ?? true) && (mode === 'setread' || mode === 'readonly'),
    method: checkOneOf(
      'ecn.method',
      ecn.method ?? 'rtp',
      multicast ? ['rtp', 'leap'] : ['rtp', 'ice', 'leap'],
    ),
  };
}

function checkIce(ice: IceCredentials): IceCredentials {
  for (const name of ['localUfrag', 'localPassword', 'remoteUfrag', 'remotePassword'] as const)
    checkStunText(`ecn.ice.${name}`, ice[name], MAX_CREDENTIAL_LENGTH);
  return { ...ice, attributes: checkStunAttributes('ecn.ice.attributes', ice.attributes ?? []) };
}

function controllerFrom(controller: Required<SessionOptions>['controller']): RateController | undefined {
  if (typeof controller === 'object' && typeof controller.onFeedback === 'function') return controller;
  const name = checkOneOf('controller, if it is no RateController,', controller, ['scream', 'tfrc', 'fixed']);
  return name === 'fixed' ? undefined : name === 'scream' ? new Scream() : new Tfrc();
}

export function breakerSettings({
  breakers,
  controller,
  ecn,
  profile,
  reportIntervalMs,
}: SessionSettings): BreakerSettings {
  // With a fixed rate and ECT(1), the application answers marks itself.
  const { countCeAsLoss = !controller && ecn.ect === Ecn.Ect1 ? false : undefined } = breakers || {};
  return settingsFrom(
    { ...breakers, countCeAsLoss, reportIntervalMs },
    { minTdr: profile === 'avp' ? MIN_TD_MS : reportIntervalMs },
  );
}

function checkHooks(hooks: SrtpHooks): SrtpHooks {
  for (const name of ['protectRtp', 'protectRtcp', 'unprotectRtp', 'unprotectRtcp'] as const) {
    if (typeof hooks[name] !== 'function') throw invalidArgument(`srtp.${name}`, 'a function', hooks[name]);
  }
  return hooks;
}
