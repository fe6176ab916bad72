import { checkNumber, checkOneOf, invalidArgument } from '../errors.js';
import { fullTcpThroughput, simplifiedTcpThroughput } from '../tcp-throughput.js';
import { MIN_TD_MS, RULE_SETS, type RuleSet } from './rules.js';
import type { SessionBreakerOptions, UsabilityLimits } from './types.js';

/** RFC 8083's five reports were sized for intervals of five seconds. With fast ones they are a moment. */
const PATIENCE_MS = 15_000;

export interface RtcpIntervals {
  /** Td: our own RTCP interval, unrandomised. Default 5,000. */
  rtcpIntervalMs?: number;
  /** T_rr_interval, from `a=rtcp-fb:* trr-int`. Default 0. */
  reportIntervalMs?: number;
}

/** The options, checked and with their defaults. */
export type Settings = Readonly<{
  rules: RuleSet;
  /** A session under the default rules tells a passing outage from trouble, which the RFC's letter does not. */
  isPatient: boolean;
  mediaTimeoutMs: number;
  tcpThroughput: typeof fullTcpThroughput;
  countCeAsLoss: boolean;
  /** A controller answers marks itself, and the bursts of them that it meets on the way would trip the breaker. */
  countCeUnderControl: boolean;
  /** Tell when a timeout is halfway to tripping. */
  warns: boolean;
  rtpKeepsAudioAlive: boolean;
  reduceFirst: boolean;
  observeOnly: boolean;
  usability: Required<UsabilityLimits> | undefined;
  /** To begin with. */
  Td: number;
  Trr: number;
  /** The peer's reports are known to be about this far apart, or further. */
  minTdr: number;
}>;

export function settingsFrom(
  options: SessionBreakerOptions & RtcpIntervals,
  session?: { minTdr: number },
): Settings {
  if (typeof options !== 'object' || options === null) throw invalidArgument('options', 'an object', options);
  const names = ['rfc8083', 'draft-02', 'draft-00'] as const;
  const rules = RULE_SETS[checkOneOf('rules', options.rules ?? 'rfc8083', names)];
  const equation = checkOneOf('equation', options.equation ?? 'simplified', ['simplified', 'full']);
  const { usability } = options;
  if (usability !== undefined && (usability?.maxLoss ?? usability?.maxRttMs) === undefined)
    throw invalidArgument('usability', 'an object with maxLoss, maxRttMs or both', usability);
  const isPatient = session !== undefined && rules === RULE_SETS.rfc8083;
  return {
    rules,
    isPatient,
    mediaTimeoutMs: checkNumber('mediaTimeoutMs', options.mediaTimeoutMs ?? (isPatient ? PATIENCE_MS : 0), 0),
    minTdr: session?.minTdr ?? 0,
    tcpThroughput: equation === 'full' ? fullTcpThroughput : simplifiedTcpThroughput,
    countCeAsLoss: checkOneOf('countCeAsLoss', options.countCeAsLoss ?? rules.countsCeAsLoss, [true, false]),
    countCeUnderControl: options.countCeAsLoss === true,
    warns: session !== undefined,
    rtpKeepsAudioAlive: checkOneOf('rtpKeepsAudioAlive', options.rtpKeepsAudioAlive ?? false, [true, false]),
    reduceFirst: checkOneOf('reduceFirst', options.reduceFirst ?? false, [true, false]),
    observeOnly: checkOneOf('observeOnly', options.observeOnly ?? false, [true, false]),
    usability: usability && {
      maxLoss: checkNumber('usability.maxLoss', usability.maxLoss ?? 1, 0, 1),
      maxRttMs: checkNumber('usability.maxRttMs', usability.maxRttMs ?? Number.MAX_VALUE, 0),
      durationMs: checkNumber('usability.durationMs', usability.durationMs ?? 10_000, 1),
    },
    Td: checkNumber('rtcpIntervalMs', options.rtcpIntervalMs ?? MIN_TD_MS, 0),
    Trr: checkNumber('reportIntervalMs', options.reportIntervalMs ?? 0, 0),
  };
}
