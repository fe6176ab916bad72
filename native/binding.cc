#include <napi.h>

#include "loop/timer_binding.h"
#include "rtcp/rtcp_binding.h"
#include "socket/socket_binding.h"

namespace {

Napi::Object Init(Napi::Env env, Napi::Object exports) {
  ecn_rtp::ExportRtcp(env, exports);
  ecn_rtp::ExportSocket(env, exports);
  ecn_rtp::ExportTimer(env, exports);
  return exports;
}

}  // namespace

NODE_API_MODULE(ecn_rtp, Init)
