#include "rtcp_binding.h"

namespace ecn_rtp {

void ExportRtcp(Napi::Env, Napi::Object) {}

}  // namespace ecn_rtp
