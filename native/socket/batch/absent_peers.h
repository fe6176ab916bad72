#pragma once

#include <cstdint>
#include <vector>

#include "../endpoint.h"

namespace ecn_rtp {

// Keeps peers that have vanished from the local network from filling a socket's send buffer.
//
// Linux holds datagrams for three seconds while it asks for a neighbour's link address, and counts them
// against the send buffer (arp(7)). Once that is full, no peer can be sent anything. So while it is more than
// half full, the neighbours that are being asked for are given no more. The kernel would drop those datagrams
// as silently.
class AbsentPeers {
 public:
  // Call it before each send. It asks the kernel only when the buffer could have come to be half full.
  void Refresh(int fd);
  void CountSent(size_t datagrams, size_t bytes) { unwatched_bytes_ -= Charge(datagrams, bytes); }
  // Whether one system call may take on more than this.
  bool HasRoomAfter(size_t datagrams, size_t bytes) const {
    return Charge(datagrams, bytes) < unwatched_bytes_;
  }

  bool Contains(const Endpoint& peer) const { return !addresses_.empty() && Search(peer); }

 private:
  // The kernel charges for its own bookkeeping, and rounds the payload up to a power of two.
  static int64_t Charge(size_t datagrams, size_t bytes) {
    return static_cast<int64_t>(1024 * datagrams + 2 * bytes);
  }

  bool Search(const Endpoint& peer) const;

  std::vector<Endpoint> addresses_;  // sorted
  int64_t unwatched_bytes_ = 0;      // how much may be sent before the next look at the buffer
  int64_t listed_at_ms_ = 0;
};

}  // namespace ecn_rtp
