// For the scenarios, which run in a process whose directory is the sanitized copy of the package.
const { readdirSync } = require('node:fs');
const { resolve } = require('node:path');

const HOST = '127.0.0.1';

const load = (name) => require(resolve('dist', `${name}.js`));
const addon = () => load('addon/index').addon();
const open = (options) => load('index').createBatchSocket({ address: HOST, ...options });
const selfOf = (socket) => socket.peer(socket.address().port, HOST);
const createTimer = (callback) => new (load('driver/precise-timer').PreciseTimer)(callback);
const countDescriptors = () => readdirSync('/proc/self/fd').length;
const nextTurn = () => new Promise(setImmediate);

function detach(view) {
  structuredClone(view.buffer, { transfer: [view.buffer] });
  return view;
}

/** A view of `length` elements, or of all that there are, whose buffer can be resized. */
function resizable(Type, length, { tracksLength = false } = {}) {
  const bytes = length * Type.BYTES_PER_ELEMENT;
  const buffer = new ArrayBuffer(bytes, { maxByteLength: 2 * bytes });
  return tracksLength ? new Type(buffer) : new Type(buffer, 0, length);
}

/** An RR with no blocks. */
const RECEIVER_REPORT = [0x80, 201, 0, 1, 0, 0, 0, 7];

const batchOf = (bytes, length = bytes.length) => ({
  bytes,
  offsets: Uint32Array.of(0),
  lengths: Uint32Array.of(length),
  count: 1,
});

module.exports = {
  HOST,
  RECEIVER_REPORT,
  addon,
  batchOf,
  countDescriptors,
  createTimer,
  detach,
  load,
  nextTurn,
  open,
  resizable,
  selfOf,
};
