#pragma once

#include <napi.h>

namespace ecn_rtp {

// Adds Socket and the address functions to the addon. Their contract is in src/addon/socket.ts.
void ExportSocket(Napi::Env env, Napi::Object exports);

}  // namespace ecn_rtp
