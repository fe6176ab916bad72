#pragma once

#include <memory>
#include <vector>

#include "../../loop/after_poll.h"
#include "../../loop/loop_watcher.h"
#include "thread_memory.h"

namespace ecn_rtp {

class SocketTurn;

// One turn for all the sockets that a round of the loop finds readable. Each is read into the next free
// slots, and one call into JavaScript serves them all.
class SharedTurn : public std::enable_shared_from_this<SharedTurn> {
 public:
  SharedTurn(napi_env env, std::shared_ptr<ThreadMemory> memory);

  void Join() { members_++; }
  void Leave(const SocketTurn& socket);

  // Takes a member that is readable. False if it is to have a turn of its own.
  bool Enlist(SocketTurn& socket);

 private:
  void Serve();
  void ReadSome(LoopWatcher::Script& script);

  const std::shared_ptr<ThreadMemory> memory_;
  AfterPoll after_poll_;
  size_t members_ = 0;
  // Null where one has left.
  std::vector<SocketTurn*> ready_;
  size_t served_ = 0;
  bool is_serving_ = false;
};

}  // namespace ecn_rtp
