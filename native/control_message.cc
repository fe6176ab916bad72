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

}  // namespace

ControlData DecodeControl(const ControlLayout& layout, const uint8_t* bytes, size_t size) {
  const size_t header_bytes = Align(layout.length_bytes + sizeof(ControlKind), layout.alignment);
  ControlData result;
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
    }
    offset += Align(length, layout.alignment);
  }
  return result;
}

}  // namespace ecn_rtp
