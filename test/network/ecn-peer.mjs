// One end of a call, on the built package. It takes session options as JSON and prints what happens, until SIGINT.
import { createSession } from '../../dist/index.js';

const { sends, ...options } = JSON.parse(process.argv[2]);
const session = createSession({ controller: 'fixed', ...options });
session.on('ecn', ({ state, reason }) => console.log(`ecn ${state} ${reason}`));
session.on('congestion', ({ ce }) => ce > 0 && console.log('congested'));

let run = { ecn: undefined, packets: 0 };
session.on('rtp', ({ ecn }) => {
  if (ecn !== run.ecn) run = { ecn, packets: 0 };
  if (++run.packets === 200) console.log(`steady ${ecn}`);
});

if (sends) {
  const stream = session.addStream({ payloadType: 96, clockRate: 90_000 });
  let timestamp = 0;
  const timer = setInterval(() => {
    timestamp += 450;
    stream.send(Buffer.alloc(100), { timestamp });
  }, 5);
  session.once('close', () => clearInterval(timer));
}
process.once('SIGINT', () => session.close());
console.log('ready');
