#pragma once

#include <napi.h>

namespace ecn_rtp {

// Adds Timer to the addon. Its contract is in src/addon/timer.ts.
void ExportTimer(Napi::Env env, Napi::Object exports);

}  // namespace ecn_rtp
