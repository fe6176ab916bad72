#pragma once

#include <node_api.h>

#include <functional>

namespace ecn_rtp {

// Watches a descriptor on Node's loop, and keeps a JavaScript function for it from the garbage collector
// until it is closed.
class LoopWatcher {
 public:
  // The function, while it is lent.
  class Script {
   public:
    // While the function returns true or throws it is called again, with 0. Ticks and microtasks run after
    // each call, as they do between the messages of node:dgram.
    // `finish` runs after the last call but before its ticks, and returns an argument for one more, or 0.
    virtual void Call(int argument, const std::function<int()>& finish = {}) = 0;
    // False once a call has closed the watcher. Its owner may then be gone.
    virtual bool IsWatching() const = 0;

   protected:
    ~Script() = default;
  };

  class Listener {
   public:
    // `events` are libuv's bits.
    virtual void OnReady(int events) = 0;

   protected:
    ~Listener() = default;
  };

  explicit LoopWatcher(Listener& listener) : listener_(listener) {}
  LoopWatcher(const LoopWatcher&) = delete;
  LoopWatcher& operator=(const LoopWatcher&) = delete;
  ~LoopWatcher() { Close(); }

  // Returns 0 or a negated errno. `name` is the type that async_hooks reports.
  int Open(napi_env env, int fd, napi_value callback, const char* name);
  void Watch(int events);
  void KeepAlive(bool keep);
  // Lends the function to `use`. Only from a callback of the loop.
  void Enter(const std::function<void(Script&)>& use);
  // Must come before the descriptor is closed. It may be called from the function itself.
  void Close();

 private:
  // Outlives the watcher until libuv has let go of it.
  struct Handle;
  Listener& listener_;
  Handle* handle_ = nullptr;
};

}  // namespace ecn_rtp
