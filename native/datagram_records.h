// The records that JavaScript and the addon share. src/addon/socket.ts states the same layout.
#pragma once

#include <cstddef>
#include <cstdint>

#include "endpoint.h"

namespace ecn_rtp {

inline constexpr int32_t kNoRecord = -1;
inline constexpr int32_t kUnknownTos = -1;
inline constexpr size_t kReceiveSlots = 32;
// Holds any datagram or GRO train. The odd cache lines keep the slots from sharing cache sets.
inline constexpr size_t kReceiveSlotBytes = 65536 + 23 * 64;

struct Outgoing {
  Endpoint to;
  uint32_t offset;
  uint32_t length;
  uint32_t tos;
  int32_t next;    // this socket's next record, always a later one, or kNoRecord
  int32_t status;  // set by the send: 0 or a negated errno; -EAGAIN means that it may be tried again
};

// One datagram, or a GRO train, in the slot of the same index.
struct Incoming {
  Endpoint from;
  uint32_t length;
  uint32_t segment_size;  // 0 unless it is a train
  int32_t tos;
  uint32_t unused;
  double wall_clock_ms;  // NaN if unknown
};

struct ReceiveReport {
  // One moment after the datagrams were read, on both clocks.
  double wall_clock_ms;
  double monotonic_ms;
  Incoming messages[kReceiveSlots];
};

static_assert(sizeof(Endpoint) == 24 && sizeof(Outgoing) == 44 && sizeof(Incoming) == 48);

template <typename T>
struct Span {
  T* data;
  size_t size;
};

}  // namespace ecn_rtp
