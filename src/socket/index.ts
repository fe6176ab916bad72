export {
  type BatchSocket,
  type BatchSocketError,
  type BatchSocketOptions,
  createBatchSocket,
  type Peer,
  type ReceivedBatch,
} from './batch-socket.js';
export {
  type BindOptions,
  createSocket,
  type RemoteInfo,
  type Socket,
  type SocketOptions,
} from './create-socket.js';
