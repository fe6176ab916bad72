import { Ecn } from 'ecn-rtp';
import { besideRenoInClassicQueue, jainIndex, oneLink, rfc8867, twoEqualFlows } from './scenarios.mjs';

const L4S = { isL4s: true };
const SETUPS = [
  ['scream', 'L4S', L4S],
  ['scream', 'tail drop', {}],
  ['tfrc', 'tail drop', {}],
];

function print(label, { use, queueMs, loss, rates, trips }) {
  const shares = `${rates.map((rate) => rate.toFixed(2)).join(' ')} Mbit/s, Jain ${jainIndex(rates).toFixed(3)}`;
  const link = `use ${(100 * use).toFixed(1)}%, queue p95 ${queueMs.toFixed(1)} ms, loss ${(100 * loss).toFixed(2)}%`;
  console.log(`  ${label.padEnd(26)} ${link}; ${shares}${trips ? `, ${trips} breaker trips so far` : ''}`);
}

console.log('One SCReAM flow');
for (const [queue, path] of [
  ['L4S', { markAfterMs: 2 }],
  ['tail drop', {}],
]) {
  for (const megabits of [1, 10, 50]) {
    for (const rttMs of [5, 50, 150])
      print(`${queue}, ${megabits} Mbit/s, ${rttMs} ms`, oneLink(megabits, rttMs, path));
  }
}
for (const [title, scenario] of Object.entries(rfc8867)) {
  console.log(`RFC 8867 §${title}`);
  for (const [name, queue, path] of title.includes('TCP') ? SETUPS.slice(1) : SETUPS) {
    for (const period of scenario(name, path)) print(`${name}, ${queue}`, period);
  }
}
console.log('Two equal flows');
for (const [name, queue, path] of SETUPS) print(`${name}, ${queue}`, twoEqualFlows(name, path));
console.log('Two equal flows, one of them 5 s late');
for (const [name, queue, path] of SETUPS)
  print(`${name}, ${queue}`, twoEqualFlows(name, path, { lateSeconds: 5 }));
console.log('Ours, then Reno, in a classic ECN queue');
print('scream, ECT(1)', besideRenoInClassicQueue('scream', Ecn.Ect1));
print('scream, ECT(0)', besideRenoInClassicQueue('scream', Ecn.Ect0));
print('tfrc, ECT(0)', besideRenoInClassicQueue('tfrc', Ecn.Ect0));
