#pragma once

#include <memory>

#include "loop_watcher.h"
#include "thread_memory.h"
#include "udp_socket.h"

namespace ecn_rtp {

// A socket's turn on the event loop: read, let JavaScript handle it, send the answers. Reading and sending
// here leaves one crossing into JavaScript for each read, and none back.
class SocketTurn final : public LoopWatcher::Listener {
 public:
  // `memory` is present whenever the socket is open.
  SocketTurn(UdpSocket& socket, const std::shared_ptr<ThreadMemory>& memory)
      : socket_(socket), memory_(memory) {}

  void OnReady(int events, LoopWatcher::Script& script) override;

 private:
  int Read(ReceiveReport& report);
  bool ExpectsMore();

  UdpSocket& socket_;
  const std::shared_ptr<ThreadMemory>& memory_;
  int turns_without_guess_ = 0;
};

}  // namespace ecn_rtp
