export type { Clock, Timer } from '../session/clock.js';
export type { ArrivalInfo, SessionEvents } from '../session/events.js';
export type {
  EcnOptions,
  SessionOptions,
  SessionUpdate,
  SrtpHooks,
} from '../session/options.js';
export type { InboundStats, OutboundStats, SessionStats } from '../session/statistics.js';
export type { Transport } from '../session/transport.js';
export type { RtpPacket } from '../stream/received-packet.js';
export type { RepairOptions, TransportCcOptions } from '../stream/repair-options.js';
export type { StreamOptions } from '../stream/stream-options.js';
export type { HeaderExtension } from '../wire/rtp-extensions.js';
export type { SendOptions, SendStream } from './send-stream.js';
export { Session } from './session.js';
export { type CreateSessionOptions, createSession } from './udp/create-session.js';
export type { PortLoad } from './udp/load-meter.js';
export { openPort, type Port, type PortStats, type UdpSession } from './udp/port.js';
export type { PortOptions } from './udp/port-sockets.js';
export type { RemoteAddress, UdpSessionOptions } from './udp/udp-session.js';
