import { randomInt } from 'node:crypto';
import type { Command } from 'commander';
import { formatEndpoint, formatMs, formatTable } from '../diagnose/format.js';
import { judgeProbe, type MarkName, type ProbeResult, type ProbeVerdict } from '../diagnose/probe/judge.js';
import { PathProbe, TRIAL_MARKS, type Trial } from '../diagnose/probe/path-probe.js';
import { roundFractions } from '../diagnose/report/words.js';
import { systemClock } from '../driver/system-clock.js';
import { codedError } from '../errors.js';
import { createBatchSocket } from '../socket/batch/socket.js';
import { type HostAndPort, jsonOption, parseDscp, parseHostAndPort, resolveHost } from './arguments.js';
import { ExitStatus, printResult, say } from './terminal.js';

/** Expedited Forwarding, which voice uses. */
const DEFAULT_DSCP = 46;

const VERDICTS: Record<ProbeVerdict, string> = {
  'carries-ecn': 'This path carries ECN.',
  cleared: 'This path does not carry ECN: it clears the marks.',
  dropped: 'This path does not carry ECN: it drops marked packets.',
  remarked: 'This path does not carry ECN: it changes the marks.',
  'all-ce': 'This path does not carry ECN: it turns every mark to CE.',
  'no-ecn-feedback': 'The peer answers, but does not tell which marks arrived. Run `ecn-rtp recv` there.',
  'no-answer':
    'No answer, even to unmarked packets. Is `ecn-rtp recv --host ADDRESS` running there, and the port open?',
  inconclusive: 'Too few answers came back to tell whether this path carries ECN.',
};
const SAYS_NOTHING_OF_THE_PATH: ProbeVerdict[] = ['no-ecn-feedback', 'no-answer', 'inconclusive'];
const MARK_LABELS: Record<MarkName, string> = { notEct: 'not-ECT', ect0: 'ECT(0)', ect1: 'ECT(1)', ce: 'CE' };

export function defineProbe(program: Command): void {
  program
    .command('probe')
    .description('find out whether the path to a receiver carries ECN and DSCP')
    .argument('<host:port>', 'where `ecn-rtp recv` listens', parseHostAndPort)
    .option('--dscp <value>', 'the DSCP to try, as a number or a name such as EF', parseDscp, DEFAULT_DSCP)
    .addOption(jsonOption())
    .action(probe);
}

async function runTrials(address: string, port: number, dscp: number): Promise<readonly Trial[]> {
  const socket = createBatchSocket({ type: address.includes(':') ? 'udp6' : 'udp4' });
  if (socket.ecnMode !== 'setread' && socket.ecnMode !== 'setonly')
    throw codedError('ERR_ECN_UNSUPPORTED', 'this system cannot set ECN marks; probe from the other end');
  const peer = socket.peer(port, address);
  const run = new PathProbe(() => randomInt(2 ** 32) / 2 ** 32);
  let sendError: Error | undefined;
  // A local firewall may refuse some marks only, which is a finding and no reason to stop.
  socket.on('error', (error) => {
    sendError ??= error;
  });

  await new Promise<void>((resolve) => {
    const timer = systemClock.createTimer(() => {
      const due = run.poll(systemClock.now());
      if (due) {
        socket.setDscp(due.kind === 'dscp' ? dscp : 0);
        socket.send(due.request, peer, TRIAL_MARKS[due.kind]);
        socket.flush();
      }
      goOn();
    });
    const goOn = (): void => {
      timer.set(run.nextDeadline);
      if (run.nextDeadline === Infinity) resolve();
    };
    // From any address: a host with several may answer from another, and the transaction ID is the proof.
    socket.on('batch', (batch) => {
      const { bytes, offsets, lengths } = batch;
      for (let i = 0; i < batch.count; i++)
        run.receive(bytes.subarray(offsets[i], offsets[i] + lengths[i]), batch.receivedAt(i));
      goOn();
    });
    timer.set(systemClock.now());
  });
  socket.close();
  if (sendError && run.trials.every(({ answer }) => !answer)) throw sendError;
  return run.trials;
}

function describe({ verdict, marks, dscp, rttMs }: ProbeResult): string[] {
  if (!rttMs) return [VERDICTS[verdict]];
  const row = (
    label: string,
    part: ProbeResult['marks'][MarkName] | ProbeResult['dscp'],
    name: (key: string) => string,
  ) => [
    label,
    part.outcome,
    `${part.answered} of ${part.sent}`,
    Object.entries(part.arrivedAs)
      .flatMap(([key, count]) => (count > 0 ? `${count} × ${name(key)}` : []))
      .join(', '),
  ];
  const markLabel = (name: string): string => MARK_LABELS[name as MarkName];
  const dscpLabel = (value: string | number): string => `DSCP ${value}`;
  return [
    VERDICTS[verdict],
    '',
    ...formatTable([
      ['sent as', 'outcome', 'answered', 'arrived as'],
      ...Object.entries(marks).map(([name, part]) => row(markLabel(name), part, markLabel)),
      row(dscpLabel(dscp.value), dscp, dscpLabel),
    ]),
    '',
    `Round trip ${formatMs(rttMs.mean)}, from ${formatMs(rttMs.min)} to ${formatMs(rttMs.max)}.`,
  ];
}

async function probe({ host, port }: HostAndPort, flags: { dscp: number; json?: boolean }): Promise<void> {
  const address = await resolveHost(host);
  say(`probing ${formatEndpoint({ address, port })}`);
  const result = judgeProbe(await runTrials(address, port, flags.dscp), flags.dscp);
  printResult(flags.json, roundFractions(result), describe(result));
  if (SAYS_NOTHING_OF_THE_PATH.includes(result.verdict)) process.exitCode = ExitStatus.Failed;
}
