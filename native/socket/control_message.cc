#include "control_message.h"

#include <cstring>

namespace ecn_rtp {
namespace {

constexpr int64_t kMicrosecondsPerSecond = 1'000'000;

template <typename T>
T Load(const uint8_t* bytes) {
  T value;
  std::memcpy(&value, bytes, sizeof value);
  return value;
}

int64_t LoadInteger(const uint8_t* bytes, size_t width) {
  return width == sizeof(int64_t) ? Load<int64_t>(bytes) : Load<int32_t>(bytes);
}

size_t Align(size_t size, size_t alignment) { return (size + alignment - 1) & ~(alignment - 1); }

// Goes by the size, not the type: macOS has sent IPV6_TCLASS both as a byte and as an int.
std::optional<uint8_t> DecodeTos(const uint8_t* data, size_t size) {
  if (size == sizeof(uint8_t)) return data[0];
  if (size != sizeof(uint32_t) || Load<uint32_t>(data) > UINT8_MAX) return std::nullopt;
  return static_cast<uint8_t>(Load<uint32_t>(data));
}

std::optional<double> DecodeTimestamp(const ControlLayout& layout, const uint8_t* data, size_t size) {
  if (size < layout.seconds_bytes + layout.microseconds_bytes) return std::nullopt;
  const int64_t seconds = LoadInteger(data, layout.seconds_bytes);
  const int64_t microseconds = LoadInteger(data + layout.seconds_bytes, layout.microseconds_bytes);
  if (microseconds < 0 || microseconds >= kMicrosecondsPerSecond) return std::nullopt;
  return static_cast<double>(seconds) * 1e3 + static_cast<double>(microseconds) / 1e3;
}

std::optional<uint16_t> DecodeSegmentSize(const uint8_t* data, size_t size) {
  if (size != sizeof(uint32_t)) return std::nullopt;
  const uint32_t value = Load<uint32_t>(data);
  if (value == 0 || value > UINT16_MAX) return std::nullopt;
  return static_cast<uint16_t>(value);
}

constexpr uint8_t kMappedPrefix[12] = {0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff};

// Neither a group (224.0.0.0/4) nor the limited broadcast.
bool IsUnicastIpv4(const uint8_t* address) {
  return (address[0] & 0xf0) != 0xe0 && Load<uint32_t>(address) != UINT32_MAX;
}

// in_pktinfo: the interface, the address that an answer would leave from, and the header's destination.
std::optional<LocalAddress> DecodeIpv4Info(const uint8_t* data, size_t size) {
  if (size != 3 * sizeof(uint32_t)) return std::nullopt;
  const uint32_t answer_from = Load<uint32_t>(data + 4);
  const uint8_t* destination = data + 8;
  // Only their difference shows a subnet's broadcast. macOS leaves the first at 0.
  if (answer_from != 0 && answer_from != Load<uint32_t>(destination)) return std::nullopt;
  if (!IsUnicastIpv4(destination)) return std::nullopt;
  LocalAddress local{};
  std::memcpy(local.bytes.data(), kMappedPrefix, sizeof kMappedPrefix);
  std::memcpy(local.bytes.data() + sizeof kMappedPrefix, destination, sizeof(uint32_t));
  return local;
}

// in6_pktinfo: the header's destination, and the interface.
std::optional<LocalAddress> DecodeIpv6Info(const uint8_t* data, size_t size) {
  LocalAddress local{};
  if (size != sizeof local.bytes + sizeof(uint32_t)) return std::nullopt;
  const bool is_mapped = std::memcmp(data, kMappedPrefix, sizeof kMappedPrefix) == 0;
  if (is_mapped ? !IsUnicastIpv4(data + sizeof kMappedPrefix) : data[0] == 0xff) return std::nullopt;
  std::memcpy(local.bytes.data(), data, sizeof local.bytes);
  const bool is_link_local = data[0] == 0xfe && (data[1] & 0xc0) == 0x80;
  if (is_link_local) local.scope_id = Load<uint32_t>(data + sizeof local.bytes);
  return local;
}

}  // namespace

ControlData DecodeControl(const ControlLayout& layout, const uint8_t* bytes, size_t size) {
  const size_t header_bytes = Align(layout.length_bytes + sizeof(ControlKind), layout.alignment);
  ControlData result;
  bool has_ipv4_info = false;
  for (size_t offset = 0; offset + header_bytes <= size;) {
    const uint8_t* message = bytes + offset;
    const auto length = static_cast<uint64_t>(LoadInteger(message, layout.length_bytes));
    if (length < header_bytes || length > size - offset) break;

    const auto kind = Load<ControlKind>(message + layout.length_bytes);
    const uint8_t* data = message + header_bytes;
    const size_t data_bytes = length - header_bytes;
    if (kind == layout.tos || kind == layout.traffic_class) {
      result.tos = DecodeTos(data, data_bytes);
    } else if (kind == layout.timestamp) {
      result.wall_clock_ms = DecodeTimestamp(layout, data, data_bytes);
    } else if (kind == layout.segment_size) {
      result.segment_size = DecodeSegmentSize(data, data_bytes);
    } else if (kind == layout.ipv4_info) {
      // A dual-stack socket on Linux gets both kinds, and this one tells more.
      has_ipv4_info = true;
      result.local = DecodeIpv4Info(data, data_bytes);
    } else if (kind == layout.ipv6_info && !has_ipv4_info) {
      result.local = DecodeIpv6Info(data, data_bytes);
    }
    offset += Align(length, layout.alignment);
  }
  return result;
}

}  // namespace ecn_rtp
