#include "absent_peers.h"

#include <time.h>

#include <algorithm>
#include <cstring>

#include "../../platform/platform.h"

namespace ecn_rtp {
namespace {

// Listing the neighbours takes the kernel a while. But one that has answered must soon be served again.
constexpr int64_t kMinListAgeMs = 2;
constexpr int64_t kMaxListAgeMs = 20;

int64_t NowMs() {
  timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return int64_t{now.tv_sec} * 1000 + now.tv_nsec / 1'000'000;
}

bool Precedes(const Endpoint& a, const Endpoint& b) {
  return std::memcmp(a.address, b.address, sizeof a.address) < 0;
}

}  // namespace

void AbsentPeers::Refresh(int fd) {
  if (unwatched_bytes_ > 0 && (addresses_.empty() || NowMs() - listed_at_ms_ < kMaxListAgeMs)) return;
  const auto buffer = platform::SendBufferUse(fd);
  if (!buffer) {
    addresses_.clear();
    unwatched_bytes_ = INT64_MAX;
    return;
  }
  const int64_t until_half_full = int64_t{buffer->capacity} / 2 - buffer->used;
  unwatched_bytes_ = std::max<int64_t>(until_half_full, buffer->capacity / 8);
  if (until_half_full > 0) {
    if (!addresses_.empty()) listed_at_ms_ = 0;
    addresses_.clear();
  } else if (NowMs() - listed_at_ms_ >= kMinListAgeMs) {
    addresses_ = platform::UnresolvedNeighbours();
    std::sort(addresses_.begin(), addresses_.end(), Precedes);
    listed_at_ms_ = NowMs();
  }
}

bool AbsentPeers::Search(const Endpoint& peer) const {
  return std::binary_search(addresses_.begin(), addresses_.end(), peer, Precedes);
}

}  // namespace ecn_rtp
