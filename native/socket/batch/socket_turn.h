#pragma once

#include <memory>

#include "../../loop/loop_watcher.h"
#include "../udp_socket.h"
#include "shared_turn.h"
#include "thread_memory.h"

namespace ecn_rtp {

// What JavaScript is called for. src/addon/socket.ts has the same numbers.
enum Event { kReceived = 1, kWritable = 2, kSent = 3, kReceivedByMany = 4 };

// Has JavaScript handle the slots that are filled, or a negated errno, and sends what it gathered meanwhile.
// Returns the time of the read.
double DeliverRead(ThreadMemory& memory, Exchange& exchange, int filled, Event event,
                   LoopWatcher::Script& script);

// A socket's turn on the event loop: read, let JavaScript handle it, send the answers. Reading and sending
// here leaves one crossing into JavaScript for each read, and none back.
class SocketTurn final : public LoopWatcher::Listener {
 public:
  // `memory` is present whenever the socket is open.
  SocketTurn(UdpSocket& socket, const std::shared_ptr<ThreadMemory>& memory)
      : socket_(socket), memory_(memory) {}

  int fd() const { return socket_.fd(); }
  LoopWatcher& watcher() { return watcher_; }

  // From now on it is read together with the others of `shared`, or with null by itself.
  void Share(std::shared_ptr<SharedTurn> shared);

  void OnReady(int events) override;
  void Take(LoopWatcher::Script& script);
  void Fail(int error, LoopWatcher::Script& script);

 private:
  bool ExpectsMore();

  UdpSocket& socket_;
  const std::shared_ptr<ThreadMemory>& memory_;
  std::shared_ptr<SharedTurn> shared_;
  LoopWatcher watcher_{*this};
  int turns_without_guess_ = 0;
};

}  // namespace ecn_rtp
