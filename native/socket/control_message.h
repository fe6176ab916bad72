// Decodes the control messages that come with a datagram. It uses no system header, so the bytes of
// every platform can be tested and fuzzed on any one.
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>

namespace ecn_rtp {

struct ControlKind {
  int32_t level;
  int32_t type;

  constexpr bool operator==(const ControlKind& other) const {
    return level == other.level && type == other.type;
  }
};

// A message is a length, a 32-bit level and a 32-bit type, then the data. Numbers are in host order.
struct ControlLayout {
  size_t length_bytes;        // cmsg_len
  size_t alignment;           // of each message and of its data
  size_t seconds_bytes;       // timeval's tv_sec
  size_t microseconds_bytes;  // timeval's tv_usec
  ControlKind tos;
  ControlKind traffic_class;
  ControlKind timestamp;
  ControlKind ipv4_info;  // IP_PKTINFO, in both directions
  ControlKind ipv6_info;
  std::optional<ControlKind> segment_size;
};

// platform/darwin.cc checks these numbers against the system's headers.
inline constexpr ControlLayout kDarwinControlLayout{4,        4,           8,       4,        {0, 27},
                                                    {41, 36}, {0xffff, 2}, {0, 26}, {41, 46}, std::nullopt};

// x86-64 and arm64. platform/linux.cc takes its own from the headers, for they vary with the processor.
inline constexpr ControlLayout kLinux64ControlLayout{
    8, 8, 8, 8, {0, 1}, {41, 67}, {1, 29}, {0, 8}, {41, 50}, ControlKind{17, 104}};

struct LocalAddress {
  std::array<uint8_t, 16> bytes;  // IPv4 is held as ::ffff:a.b.c.d
  uint32_t scope_id;              // 0 unless it is link-local IPv6
};

// What is absent, cut short or malformed stays unknown.
struct ControlData {
  std::optional<uint8_t> tos;            // DSCP and ECN
  std::optional<double> wall_clock_ms;   // when the kernel received it
  std::optional<uint16_t> segment_size;  // of the datagrams in a GRO train
  std::optional<LocalAddress> local;     // where it was sent to, unless that was a group or a broadcast
};

ControlData DecodeControl(const ControlLayout& layout, const uint8_t* bytes, size_t size);

}  // namespace ecn_rtp
