#include "shared_turn.h"

#include <algorithm>

#include "socket_turn.h"

namespace ecn_rtp {
namespace {

// So few are seldom ready together.
constexpr size_t kFewSockets = 4;

}  // namespace

SharedTurn::SharedTurn(napi_env env, std::shared_ptr<ThreadMemory> memory)
    : memory_(std::move(memory)), after_poll_(env, [this] { Serve(); }) {}

void SharedTurn::Leave(const SocketTurn& socket) {
  members_--;
  for (SocketTurn*& each : ready_) {
    if (each == &socket) each = nullptr;
  }
}

bool SharedTurn::Enlist(SocketTurn& socket) {
  if (members_ <= kFewSockets || is_serving_ || !after_poll_.Request()) return false;
  ready_.push_back(&socket);
  if (ready_.size() == kReceiveSlots) Serve();
  return true;
}

void SharedTurn::Serve() {
  // A listener may close every socket.
  const auto self = shared_from_this();
  is_serving_ = true;
  for (served_ = 0; served_ < ready_.size();) {
    const size_t first = served_;
    // The function of any socket passes on the datagrams of all.
    if (ready_[first]) ready_[first]->watcher().Enter([this](auto& script) { ReadSome(script); });
    served_ = std::max(served_, first + 1);
  }
  ready_.clear();
  is_serving_ = false;
}

// Until the slots are full, or a read fails.
void SharedTurn::ReadSome(LoopWatcher::Script& script) {
  Exchange* exchange = memory_->FindExchange();
  if (!exchange) return;
  uint8_t* slots = memory_->FindSlots();
  size_t filled = 0;
  int result = 0;
  while (served_ < ready_.size() && filled < kReceiveSlots && result >= 0) {
    const SocketTurn* socket = ready_[served_++];
    result = socket ? memory_->receive_plan().Receive(socket->fd(), slots, exchange->report, filled) : 0;
    if (result > 0) filled += static_cast<size_t>(result);
  }
  if (filled > 0) DeliverRead(*memory_, *exchange, static_cast<int>(filled), kReceivedByMany, script);

  SocketTurn* last = ready_[served_ - 1];
  if (!last || (result >= 0 && filled < kReceiveSlots)) return;
  // The last has failed or may have a backlog, and either takes a turn of its own.
  last->watcher().Enter([&](auto& own) { result < 0 ? last->Fail(result, own) : last->Take(own); });
}

}  // namespace ecn_rtp
