// Deno has no libuv but an imitation of some of its calls. What LoopWatcher needs in order to run on that.
#pragma once

#include <node_api.h>

#include <unordered_set>

namespace ecn_rtp::deno {

bool IsRuntime(napi_env env);

// After napi_fatal_exception Deno's loop goes to sleep, and neither prints the error nor ends. This throws
// from a timer.
napi_status RaiseUncaught(napi_env env, napi_value error);

// This thread's open handles. Deno calls back even for one that has been closed and freed.
std::unordered_set<const void*>& OpenHandles();

}  // namespace ecn_rtp::deno
