import { once } from 'node:events';
import { type Command, Option } from 'commander';
import type { BreakerVerdict } from '../breaker/types.js';
import { Ecn, type EcnMethod } from '../marks.js';
import { createSession } from '../session/create-session.js';
import type { SessionOptions } from '../session/options.js';
import { systemClock } from '../session/system-clock.js';
import { startVideoSource, VIDEO_STREAM } from '../testing/video-source.js';
import {
  durationOption,
  type HostAndPort,
  jsonOption,
  parseHostAndPort,
  parseRate,
  resolveHost,
} from './arguments.js';
import { describeEcn, describeTrip, formatEndpoint, formatMs, formatRate, formatSeconds } from './format.js';
import { rateMeter, runUntil } from './run-until.js';
import { ExitStatus, printResult, say, showLive } from './terminal.js';

const DEFAULT_FIXED_RATE = 1e6;

interface SendFlags {
  controller: 'fixed';
  rate?: number;
  ect?: '0' | '1' | 'off';
  init: EcnMethod;
  feedback: 'ccfb' | 'ecn';
  duration?: number;
  json?: boolean;
}

export function defineSend(program: Command): void {
  program
    .command('send')
    .description('send a video-like stream, with ECN and circuit breakers')
    .argument('<host:port>', 'where `ecn-rtp recv` or another RTP receiver listens', parseHostAndPort)
    .addOption(new Option('--controller <name>', 'rate control').choices(['fixed']).default('fixed'))
    .option('--rate <bits/s>', 'the fixed rate (default: 1M)', parseRate)
    .addOption(new Option('--ect <mark>', 'the mark to send (default: 0)').choices(['0', '1', 'off']))
    .addOption(new Option('--init <method>', 'how ECN starts').choices(['rtp', 'leap']).default('rtp'))
    .addOption(
      new Option('--feedback <format>', 'what the receiver sends').choices(['ccfb', 'ecn']).default('ccfb'),
    )
    .addOption(durationOption())
    .addOption(jsonOption())
    .action(send);
}

function sessionOptions({ controller, ect, init, feedback }: SendFlags): SessionOptions {
  const ecn = ect !== 'off' && { method: init, ect: ect && { 0: Ecn.Ect0, 1: Ecn.Ect1 }[ect] };
  return { controller, ecn, feedback, reducedSize: true };
}

async function send({ host, port }: HostAndPort, flags: SendFlags): Promise<void> {
  const remote = { address: await resolveHost(host), port };
  const session = createSession({ remote, ...sessionOptions(flags) });
  const stream = session.addStream({ ...VIDEO_STREAM, maxBitsPerSecond: flags.rate ?? DEFAULT_FIXED_RATE });
  let verdict: BreakerVerdict | undefined;
  session.on('ecn', (status) => say(describeEcn(status)));
  session.on('breaker', (tripped) => {
    verdict = tripped;
  });
  session.once('send-error', (error) => say(`cannot send: ${error.message}`));

  say(`sending to ${formatEndpoint(remote)}`);
  const startedAt = systemClock.now();
  const stopSource = startVideoSource(stream, systemClock);
  const measureRate = rateMeter();
  const figures = () => {
    const { outbound, ecn, transport } = session.getStats();
    const [{ packetsSent, bytesSent, headerBytesSent, remoteInbound: remote, packetsDiscarded }] = outbound;
    const roundTrip = remote?.roundTripTime ?? null;
    return {
      ssrc: stream.ssrc,
      packets: packetsSent,
      bytes: bytesSent + headerBytesSent,
      durationMs: Math.round(systemClock.now() - startedAt),
      stoppedBy: stream.stoppedBy,
      ecn: { state: ecn.state, reason: ecn.reason },
      lost: remote?.packetsLost ?? null,
      ce: remote?.packetsReceivedWithCe ?? null,
      rttMs: roundTrip === null ? null : 1000 * roundTrip,
      discarded: packetsDiscarded,
      sendErrors: transport.sendErrors,
    };
  };
  const reported = ({ lost, ce, rttMs }: ReturnType<typeof figures>): string =>
    lost === null
      ? 'no report'
      : `${lost} lost, ${ce ?? 0} CE${rttMs === null ? '' : `, round trip ${formatMs(rttMs)}`}`;

  await runUntil({
    durationMs: flags.duration && 1000 * flags.duration,
    ended: once(stream, 'stop'),
    onTick: () => {
      const now = figures();
      showLive(
        `${formatRate(measureRate(now.bytes))}, ${now.packets} packets, ${reported(now)}, ECN ${now.ecn.state}`,
      );
    },
  });
  stopSource();
  const result = figures();
  session.close();

  const rate = formatRate((8000 * result.bytes) / Math.max(1, result.durationMs));
  printResult(flags.json, { ...result, breaker: verdict ?? null }, [
    `Sent ${result.packets} packets in ${formatSeconds(result.durationMs)}, ${rate}: ${reported(result)}.`,
    `${describeEcn(session.ecn)}.`,
    ...(verdict ? [`Stopped by a circuit breaker, ${describeTrip(verdict)}.`] : []),
  ]);
  if (result.stoppedBy) process.exitCode = ExitStatus.StoppedByBreaker;
}
