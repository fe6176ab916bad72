#include <napi.h>

#include "rtcp_binding.h"

namespace {

Napi::Object Init(Napi::Env env, Napi::Object exports) {
  ecn_rtp::ExportRtcp(env, exports);
  return exports;
}

}  // namespace

NODE_API_MODULE(ecn_rtp, Init)
