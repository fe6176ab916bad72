#include "deno.h"

#include <string_view>

namespace ecn_rtp::deno {

bool IsRuntime(napi_env env) {
  const napi_node_version* version;
  return napi_get_node_version(env, &version) == napi_ok && std::string_view(version->release) == "Deno";
}

napi_status RaiseUncaught(napi_env env, napi_value error) {
  constexpr char kSource[] = "(error) => setTimeout(() => { throw error; })";
  napi_value source, function, timer;
  const bool is_made = napi_create_string_utf8(env, kSource, NAPI_AUTO_LENGTH, &source) == napi_ok &&
                       napi_run_script(env, source, &function) == napi_ok;
  return is_made ? napi_call_function(env, function, function, 1, &error, &timer) : napi_generic_failure;
}

std::unordered_set<const void*>& OpenHandles() {
  thread_local std::unordered_set<const void*> handles;
  return handles;
}

}  // namespace ecn_rtp::deno
