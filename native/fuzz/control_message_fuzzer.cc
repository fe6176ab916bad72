// A libFuzzer target for the control-message decoder, in the layouts of both platforms.
#include <cmath>
#include <cstdlib>

#include "../socket/control_message.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* bytes, size_t size) {
  for (const auto* layout : {&ecn_rtp::kLinux64ControlLayout, &ecn_rtp::kDarwinControlLayout}) {
    const ecn_rtp::ControlData data = ecn_rtp::DecodeControl(*layout, bytes, size);
    if (data.segment_size == 0 || !std::isfinite(data.wall_clock_ms.value_or(0))) std::abort();
  }
  return 0;
}
