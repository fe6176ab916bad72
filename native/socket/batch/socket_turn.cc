#include "socket_turn.h"

#include <time.h>
#include <uv.h>

namespace ecn_rtp {
namespace {

// After this long a socket reads no more until timers and other sockets have had their turn. One with a
// backlog may take this many datagrams even so, or a busy loop would starve it.
constexpr double kTurnMs = 0.25;
constexpr size_t kBacklogPerTurn = 256;
constexpr int kTurnsBetweenGuesses = 64;

// Reads both clocks at one moment. Being preempted in between would look like a step of the wall clock.
void ReadClocks(ReceiveReport& report) {
  constexpr uint64_t kMaxSkewNs = 20'000;
  constexpr int kAttempts = 3;
  for (int attempt = 0; attempt < kAttempts; attempt++) {
    const uint64_t before_ns = uv_hrtime();
    timespec wall;
    clock_gettime(CLOCK_REALTIME, &wall);
    report.wall_clock_ms = static_cast<double>(wall.tv_sec) * 1e3 + static_cast<double>(wall.tv_nsec) / 1e6;
    report.monotonic_ms = static_cast<double>(before_ns) / 1e6;
    if (uv_hrtime() - before_ns <= kMaxSkewNs) return;
  }
}

size_t CountDatagrams(const ReceiveReport& report, int filled) {
  size_t count = 0;
  for (int i = 0; i < filled; i++) {
    const Incoming& message = report.messages[i];
    count +=
        message.segment_size == 0 ? 1 : (message.length + message.segment_size - 1) / message.segment_size;
  }
  return count;
}

}  // namespace

double DeliverRead(ThreadMemory& memory, Exchange& exchange, int filled, Event event,
                   LoopWatcher::Script& script) {
  exchange.report.filled = filled;
  ReadClocks(exchange.report);
  const double read_ms = exchange.report.monotonic_ms;
  exchange.outbox.is_held = true;
  script.Call(event, [&memory] {
    Exchange* after = memory.FindExchange();
    if (!after) return 0;
    after->outbox.is_held = false;
    return memory.Send(after->outbox) ? int{kSent} : 0;
  });
  return read_ms;
}

void SocketTurn::Share(std::shared_ptr<SharedTurn> shared) {
  if (shared_) shared_->Leave(*this);
  shared_ = std::move(shared);
  if (shared_) shared_->Join();
}

void SocketTurn::OnReady(int events) {
  if (events == UV_READABLE && shared_ && shared_->Enlist(*this)) return;
  watcher_.Enter([this, events](LoopWatcher::Script& script) {
    if (events & UV_WRITABLE) script.Call(kWritable);
    if ((events & UV_READABLE) && script.IsWatching()) Take(script);
  });
}

void SocketTurn::Take(LoopWatcher::Script& script) {
  // A listener may close the socket, which then lets go of the memory.
  const std::shared_ptr<ThreadMemory> memory = memory_;
  size_t datagrams = 0;
  double ends_ms = 0;
  bool is_guess = false;
  while (Exchange* exchange = memory->FindExchange()) {
    const int filled = memory->receive_plan().Receive(fd(), memory->FindSlots(), exchange->report, 0);
    if (filled == 0) {
      if (is_guess) turns_without_guess_ = kTurnsBetweenGuesses;
      return;
    }
    const bool is_first = datagrams == 0;
    datagrams += CountDatagrams(exchange->report, filled);
    const double read_ms = DeliverRead(*memory, *exchange, filled, kReceived, script);
    if (filled < 0 || !script.IsWatching()) return;
    if (is_first) ends_ms = read_ms + kTurnMs;
    const bool has_time = read_ms < ends_ms;
    is_guess = filled < static_cast<int>(kReceiveSlots);
    if (!(is_guess ? has_time && ExpectsMore() : has_time || datagrams < kBacklogPerTurn)) return;
  }
}

void SocketTurn::Fail(int error, LoopWatcher::Script& script) {
  const std::shared_ptr<ThreadMemory> memory = memory_;
  if (Exchange* exchange = memory->FindExchange()) DeliverRead(*memory, *exchange, error, kReceived, script);
}

// On a busy socket more arrives while a read is handled, and reading again saves a round of the loop. On a
// quiet one it wastes a system call, so it is tried only now and then.
bool SocketTurn::ExpectsMore() {
  if (turns_without_guess_ == 0) return true;
  turns_without_guess_--;
  return false;
}

}  // namespace ecn_rtp
