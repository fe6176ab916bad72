#pragma once

#include <napi.h>

namespace ecn_rtp {

// Adds indexRtcp to the addon. Its contract is in src/addon/rtcp.ts.
void ExportRtcp(Napi::Env env, Napi::Object exports);

}  // namespace ecn_rtp
