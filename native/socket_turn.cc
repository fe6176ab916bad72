#include "socket_turn.h"

#include <time.h>
#include <uv.h>

namespace ecn_rtp {
namespace {

// What JavaScript is called for. src/addon/socket.ts has the same numbers.
enum Event { kReceived = 1, kWritable = 2, kSent = 3 };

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

size_t CountDatagrams(const ReceiveReport& report) {
  size_t count = 0;
  for (int i = 0; i < report.filled; i++) {
    const Incoming& message = report.messages[i];
    count +=
        message.segment_size == 0 ? 1 : (message.length + message.segment_size - 1) / message.segment_size;
  }
  return count;
}

// Has JavaScript handle a read, and sends what it gathered meanwhile.
void Deliver(ThreadMemory& memory, Outbox& outbox, LoopWatcher::Script& script) {
  outbox.is_held = true;
  script.Call(kReceived, [&memory] {
    Exchange* exchange = memory.FindExchange();
    if (!exchange) return 0;
    exchange->outbox.is_held = false;
    return memory.Send(exchange->outbox) ? int{kSent} : 0;
  });
}

}  // namespace

void SocketTurn::OnReady(int events, LoopWatcher::Script& script) {
  if (events & UV_WRITABLE) script.Call(kWritable);
  if (!(events & UV_READABLE) || !script.IsWatching()) return;

  // A listener may close the socket, which then lets go of the memory.
  const std::shared_ptr<ThreadMemory> memory = memory_;
  size_t datagrams = 0;
  double ends_ms = 0;
  bool is_guess = false;
  while (Exchange* exchange = memory->FindExchange()) {
    ReceiveReport& report = exchange->report;
    const int filled = Read(report);
    if (filled == 0) {
      if (is_guess) turns_without_guess_ = kTurnsBetweenGuesses;
      return;
    }
    if (datagrams == 0) ends_ms = report.monotonic_ms + kTurnMs;
    const bool has_time = report.monotonic_ms < ends_ms;
    datagrams += CountDatagrams(report);
    Deliver(*memory, exchange->outbox, script);
    if (filled < 0 || !script.IsWatching()) return;
    is_guess = filled < static_cast<int>(kReceiveSlots);
    if (!(is_guess ? has_time && ExpectsMore() : has_time || datagrams < kBacklogPerTurn)) return;
  }
}

int SocketTurn::Read(ReceiveReport& report) {
  uint8_t* slots = memory_->FindSlots();
  report.filled = slots ? memory_->receive_plan().Receive(socket_.fd(), slots, report.messages) : -EFAULT;
  if (report.filled > 0) ReadClocks(report);
  return report.filled;
}

// On a busy socket more arrives while a read is handled, and reading again saves a round of the loop. On a
// quiet one it wastes a system call, so it is tried only now and then.
bool SocketTurn::ExpectsMore() {
  if (turns_without_guess_ == 0) return true;
  turns_without_guess_--;
  return false;
}

}  // namespace ecn_rtp
