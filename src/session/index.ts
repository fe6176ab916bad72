export type { Clock, Timer } from './clock.js';
export { type CreateSessionOptions, createSession } from './create-session.js';
export type { ArrivalInfo, RtpPacket, SessionEvents } from './events.js';
export type { EcnOptions, SessionOptions, SrtpHooks, StreamOptions } from './options.js';
export { openPort, type Port, type PortOptions, type PortStats } from './port.js';
export type { SendStream } from './send-stream.js';
export { Session, type Transport } from './session.js';
export type { InboundStats, OutboundStats, SessionStats } from './statistics.js';
export type { RemoteAddress, UdpSession, UdpSessionOptions } from './udp-session.js';
