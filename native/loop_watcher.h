#pragma once

#include <node_api.h>

namespace ecn_rtp {

// Calls a JavaScript function on Node's loop when a descriptor is ready, and keeps that function from the
// garbage collector until it is closed.
//
// The function gets libuv's event bits. While it returns true or throws it is called again, with 0.
// Ticks and microtasks run between the calls, as they do between the messages of node:dgram.
class LoopWatcher {
 public:
  LoopWatcher() = default;
  LoopWatcher(const LoopWatcher&) = delete;
  LoopWatcher& operator=(const LoopWatcher&) = delete;
  ~LoopWatcher() { Close(); }

  // Returns 0 or a negated errno. `name` is the type that async_hooks reports.
  int Open(napi_env env, int fd, napi_value callback, const char* name);
  void Watch(int events);
  void KeepAlive(bool keep);
  // Must come before the descriptor is closed. It may be called from the function itself.
  void Close();

 private:
  // Outlives the watcher until libuv has let go of it.
  struct Handle;
  Handle* handle_ = nullptr;
};

}  // namespace ecn_rtp
