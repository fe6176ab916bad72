// Run inside a test's namespace, on node:dgram or on ecn-rtp.
//
//   listen MODULE GROUP INTERFACE [SOURCE]            joins, prints what comes, and leaves on 'leave'
//   send MODULE GROUP INTERFACE TEXT LISTENER ASIDE   sends TEXT to the group, then ASIDE to the listener
const { once } = require('node:events');

const PORT = 5004;
const [role, moduleName, group, via, ...rest] = process.argv.slice(2);
const socket = require(moduleName).createSocket(group.includes(':') ? 'udp6' : 'udp4');

async function listen(source) {
  await once(socket.bind(PORT), 'listening');
  const change = (verb) =>
    source
      ? socket[`${verb}SourceSpecificMembership`](source, group, via)
      : socket[`${verb}Membership`](group, via);
  change('add');
  socket.on('message', (message, { address, ecn }) => {
    if (String(message) === 'leave') change('drop');
    console.log(JSON.stringify({ text: String(message), address, ecn }));
  });
  console.error('joined');
}

async function send(text, listener, aside) {
  await once(socket.bind(0), 'listening');
  socket.setMulticastInterface(via);
  socket.setEcn?.(1);
  socket.send(text, PORT, group, () => socket.send(aside, PORT, listener, () => socket.close()));
}

({ listen, send })[role](...rest);
