#pragma once

#include <node_api.h>

#include <vector>

#include "../udp_socket.h"
#include "datagram_records.h"
#include "receive_plan.h"

namespace ecn_rtp {

// What a thread's sockets have in common: two ArrayBuffers of JavaScript's, and the way from a record to its
// socket. The buffers are looked up for each use, so one that was detached or shrunk is merely absent.
class ThreadMemory {
 public:
  explicit ThreadMemory(napi_env env) : env_(env) {}
  ThreadMemory(const ThreadMemory&) = delete;
  ThreadMemory& operator=(const ThreadMemory&) = delete;
  ~ThreadMemory() { Share(nullptr, nullptr); }

  void Share(napi_value exchange, napi_value slots);
  // Null if absent. Valid until JavaScript next runs.
  Exchange* FindExchange() const;
  uint8_t* FindSlots() const;

  ReceivePlan& receive_plan() { return receive_plan_; }

  // Call Remove before the socket is closed.
  void Add(UdpSocket& socket);
  void Remove(const UdpSocket& socket);

  // Sends and empties the outbox. Returns whether JavaScript has to look at the results.
  bool Send(Outbox& outbox);

 private:
  void* Find(napi_ref buffer, size_t min_bytes) const;
  void Keep(napi_ref& reference, napi_value buffer);

  napi_env env_;
  napi_ref exchange_ = nullptr;
  napi_ref slots_ = nullptr;
  std::vector<UdpSocket*> sockets_;  // by descriptor
  ReceivePlan receive_plan_;
};

}  // namespace ecn_rtp
