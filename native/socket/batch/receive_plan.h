#pragma once

#include <sys/uio.h>

#include "../../platform/platform.h"
#include "datagram_records.h"

namespace ecn_rtp {

// The arguments of the system call that reads. They are kept from one read to the next, as most reads use
// few.
class ReceivePlan {
 public:
  ReceivePlan();
  ReceivePlan(const ReceivePlan&) = delete;
  ReceivePlan& operator=(const ReceivePlan&) = delete;

  // Fills the slots from `first` on. Returns how many, 0 if nothing waits, or a negated errno.
  int Receive(int fd, uint8_t* slots, ReceiveReport& report, size_t first);

 private:
  // The TOS byte comes last, so it is the first thing that a short control buffer loses.
  static constexpr size_t kControlBytes = 256;

  struct Parts {
    iovec vector;
    SocketAddress name;
    alignas(size_t) uint8_t control[kControlBytes];
  };

  void Prepare(size_t slot);

  platform::Message messages_[kReceiveSlots]{};
  Parts parts_[kReceiveSlots]{};
};

}  // namespace ecn_rtp
