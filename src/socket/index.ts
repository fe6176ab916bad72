export {
  type BatchSocket,
  type BatchSocketError,
  type BatchSocketOptions,
  createBatchSocket,
  type Peer,
  type ReceivedBatch,
} from './batch/socket.js';
export { createSocket, Socket } from './dgram/socket.js';
export type { BindOptions, RemoteInfo, SocketOptions, SocketType } from './dgram/types.js';
