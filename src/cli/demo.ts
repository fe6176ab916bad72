import { once } from 'node:events';
import type { Command } from 'commander';
import type { BreakerVerdict } from '../breaker/types.js';
import { jsonOption } from './arguments.js';
import { startDemoCall } from './demo-call.js';
import { describeEcn, describeTrip, formatRate } from './format.js';
import { runUntil } from './run-until.js';
import { ExitStatus, printResult, say } from './terminal.js';

const BOTTLENECK = { bitsPerSecond: 4e6, delayMs: 12.5, markAfterMs: 10 };

export function defineDemo(program: Command): void {
  program
    .command('demo')
    .description('show marks, feedback and a circuit breaker at work, on loopback')
    .addOption(jsonOption())
    .action(demo);
}

async function demo({ json }: { json?: boolean }): Promise<void> {
  const call = startDemoCall(BOTTLENECK, { controller: 'fixed' }, 3e6);
  say(`Sending 3 Mbit/s through a bottleneck of ${formatRate(BOTTLENECK.bitsPerSecond)}.`);
  await runUntil({ durationMs: 4000 });
  const { ecn, outbound } = call.sender.getStats();
  const ce = outbound[0].remoteInbound?.packetsReceivedWithCe ?? 0;
  say(`${describeEcn(ecn)}; the receiver reported ${ce} CE marks. Now the path collapses.`);

  call.bottleneck.conditions.bitsPerSecond = 300e3;
  let verdict: BreakerVerdict | undefined;
  call.stream.once('stop', (stopped) => {
    verdict = stopped;
  });
  await runUntil({ durationMs: 20_000, ended: once(call.stream, 'stop') });
  call.close();
  printResult(json, { ecn, ce, stoppedBy: call.stream.stoppedBy }, [
    verdict ? describeTrip(verdict) : 'No breaker tripped.',
  ]);
  if (ecn.state !== 'active' || ce === 0 || !verdict) process.exitCode = ExitStatus.Failed;
}
