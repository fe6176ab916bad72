// Usage: decode_control linux|darwin < bytes. Prints the TOS byte, the time and the segment size, or -1.
// With a second argument it prints the local address in hexadecimal and its scope, or nothing.
#include <cstdio>
#include <cstring>

#include "../../native/socket/control_message.cc"

int main(int argc, char** argv) {
  uint8_t bytes[256];
  const size_t size = std::fread(bytes, 1, sizeof bytes, stdin);
  const auto& layout =
      std::strcmp(argv[1], "darwin") ? ecn_rtp::kLinux64ControlLayout : ecn_rtp::kDarwinControlLayout;
  const auto data = ecn_rtp::DecodeControl(layout, bytes, size);
  if (argc > 2) {
    if (!data.local) return 0;
    for (const uint8_t byte : data.local->bytes) std::printf("%02x", byte);
    return std::printf("%%%u", data.local->scope_id) < 0;
  }
  std::printf("[%d,%.3f,%d]", data.tos ? *data.tos : -1, data.wall_clock_ms.value_or(-1),
              data.segment_size ? *data.segment_size : -1);
}
