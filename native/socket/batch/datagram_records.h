// The records that JavaScript and the addon share. src/addon/socket.ts states the same layout.
#pragma once

#include <cstddef>
#include <cstdint>

#include "../endpoint.h"

namespace ecn_rtp {

inline constexpr int32_t kNoRecord = -1;
inline constexpr int32_t kNotTried = 1;
inline constexpr int32_t kUnknownTos = -1;
inline constexpr size_t kReceiveSlots = 32;
// Holds any datagram or GRO train. The odd cache lines keep the slots from sharing cache sets.
inline constexpr size_t kReceiveSlotBytes = 65536 + 23 * 64;
inline constexpr size_t kOutboxRecords = 1024;
inline constexpr size_t kOutboxBytes = 256 * 1024;

struct Outgoing {
  Endpoint to;
  uint32_t offset;
  uint32_t length;
  uint32_t tos;
  int32_t next;    // this socket's next record, always a later one, or kNoRecord
  int32_t status;  // kNotTried, then 0 or a negated errno; -EAGAIN means that it may be tried again
  int32_t socket;  // its descriptor
  Endpoint from;   // the local address, or all zeros for the kernel's choice
};

// One datagram, or a GRO train, in the slot of the same index.
struct Incoming {
  Endpoint from;
  uint32_t length;
  uint32_t segment_size;  // 0 unless it is a train
  int32_t tos;
  int32_t socket;        // its descriptor
  double wall_clock_ms;  // NaN if unknown
  Endpoint to;           // the local address, or all zeros if unknown
};

struct ReceiveReport {
  // One moment after the datagrams were read, on both clocks.
  double wall_clock_ms;
  double monotonic_ms;
  int32_t filled;  // how many slots, or a negated errno
  uint32_t unused;
  Incoming messages[kReceiveSlots];
};

// The datagrams that a thread's sockets have gathered, as a chain of records for each socket.
struct Outbox {
  uint32_t count;        // the addon sets it to 0 when it has sent them
  uint32_t is_held;      // the addon will send them when the present call into JavaScript is over
  uint32_t has_results;  // JavaScript wants to see them, or a send failed
  uint32_t unused[7];
  Outgoing records[kOutboxRecords];
  uint8_t bytes[kOutboxBytes];
};

struct Exchange {
  ReceiveReport report;
  Outbox outbox;
};

static_assert(sizeof(Endpoint) == 24 && sizeof(Outgoing) == 72 && sizeof(Incoming) == 72);
static_assert(offsetof(Exchange, outbox) == 2328 && offsetof(Exchange, outbox.bytes) % 64 == 0);

template <typename T>
struct Span {
  T* data;
  size_t size;
};

}  // namespace ecn_rtp
