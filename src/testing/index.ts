export { connectSessions, type EmulatedEnd } from './connect.js';
export { Link, type LinkConditions, type LinkDatagram, type LinkMeasurement } from './link.js';
export { startVideoSource, type VideoSourceOptions } from './video-source.js';
export { VirtualClock } from './virtual-clock.js';
