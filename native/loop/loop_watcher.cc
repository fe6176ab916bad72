#include "loop_watcher.h"

#include <uv.h>

#include <memory>
#include <utility>

#include "../descriptor.h"
#include "../platform/platform.h"
#include "deno.h"

namespace ecn_rtp {

// This uses Node-API's C functions: while a worker is being terminated they fail, which node-addon-api
// would treat as fatal.
struct LoopWatcher::Handle final : Script {
  uv_poll_t poll{};
  int events = 0;
  int fd = -1;
  // Deno polls on a thread, which would keep a closed socket's port for 10 ms. So it is given this instead.
  Descriptor proxy;
  bool is_deno = false;
  bool is_in_use = false;  // by Enter
  bool is_closed = false;
  LoopWatcher* owner = nullptr;
  napi_env env = nullptr;
  napi_ref callback = nullptr;
  napi_value function = nullptr;  // the callback, during Enter
  napi_async_context context = nullptr;
  napi_async_cleanup_hook_handle cleanup = nullptr;

  uv_handle_t* base() { return reinterpret_cast<uv_handle_t*>(&poll); }

  void Start() { uv_poll_start(&poll, is_deno ? UV_READABLE : events, is_deno ? OnReadyInDeno : OnReady); }

  void Call(int argument, const std::function<int()>& finish) override {
    for (bool again = true; again; argument = 0) {
      napi_callback_scope scope;
      if (napi_open_callback_scope(env, function, context, &scope) != napi_ok) return;
      again = CallOnce(argument);
      if (const int last = !again && finish ? finish() : 0) again = CallOnce(last);
      napi_close_callback_scope(env, scope);
    }
  }

  bool IsWatching() const override { return owner != nullptr; }

  // Returns whether to call again.
  bool CallOnce(int number) {
    napi_value argument, result;
    if (napi_create_int32(env, number, &argument) != napi_ok) return false;
    if (napi_call_function(env, function, function, 1, &argument, &result) != napi_ok) {
      return RaiseUncaught();
    }
    bool again = false;
    return napi_get_value_bool(env, result, &again) == napi_ok && again;
  }

  // No JavaScript is below this call, so an exception goes to 'uncaughtException'.
  bool RaiseUncaught() {
    bool pending = false;
    napi_value error;
    return napi_is_exception_pending(env, &pending) == napi_ok && pending &&
           napi_get_and_clear_last_exception(env, &error) == napi_ok &&
           (is_deno ? deno::RaiseUncaught(env, error) : napi_fatal_exception(env, error)) == napi_ok;
  }

  static void OnReady(uv_poll_t* poll, int status, int ready) {
    auto* self = static_cast<Handle*>(poll->data);
    if (status < 0) {
      // libuv stops the handle on POLLERR, which for UDP is a mere ICMP error. The next read takes it.
      self->Start();
      ready = UV_READABLE;
    }
    if (self->owner) self->owner->listener_.OnReady(ready);
  }

  // Deno calls back once for each start.
  static void OnReadyInDeno(uv_poll_t* poll, int status, int) {
    if (!deno::OpenHandles().count(poll)) return;
    auto* self = static_cast<Handle*>(poll->data);
    OnReady(poll, status, self->events);
    if (deno::OpenHandles().count(poll)) self->Start();
  }

  // Node aborts if a worker's loop ends with a handle open. The hook is asynchronous so that the addon
  // stays loaded until OnClosed has run.
  static void OnCleanup(napi_async_cleanup_hook_handle, void* data) {
    auto* self = static_cast<Handle*>(data);
    // Deno removes the hook itself.
    if (self->is_deno) self->cleanup = nullptr;
    if (self->owner) self->owner->Close();
  }

  // libuv calls this on a later turn, but Deno from within uv_close, and so perhaps from within Enter.
  static void OnClosed(uv_handle_t* handle) {
    auto* self = static_cast<Handle*>(handle->data);
    self->is_closed = true;
    if (!self->is_in_use) Destroy(self);
  }

  static void Destroy(Handle* handle) {
    const std::unique_ptr<Handle> self(handle);
    if (self->context) napi_async_destroy(self->env, self->context);
    if (self->callback) napi_delete_reference(self->env, self->callback);
    if (self->cleanup) napi_remove_async_cleanup_hook(self->cleanup);
  }
};

int LoopWatcher::Open(napi_env env, int fd, napi_value callback, const char* name) {
  uv_loop_t* loop;
  if (handle_ || napi_get_uv_event_loop(env, &loop) != napi_ok) return UV_EINVAL;
  auto handle = std::make_unique<Handle>();
  handle->fd = fd;
  handle->is_deno = deno::IsRuntime(env);
  if (handle->is_deno) {
    const int proxy = platform::OpenPollProxy(fd);
    if (proxy < 0) return proxy;
    handle->proxy.Reset(proxy);
  }
  if (const int error = uv_poll_init(loop, &handle->poll, handle->is_deno ? handle->proxy.get() : fd))
    return error;
  handle_ = handle.release();
  handle_->poll.data = handle_;
  handle_->owner = this;
  handle_->env = env;
  if (handle_->is_deno) deno::OpenHandles().insert(&handle_->poll);

  // Deno needs no asynchronous context, and aborts if one is destroyed in a cleanup hook.
  napi_value type;
  if (napi_add_async_cleanup_hook(env, Handle::OnCleanup, handle_, &handle_->cleanup) == napi_ok &&
      napi_create_reference(env, callback, 1, &handle_->callback) == napi_ok &&
      napi_create_string_utf8(env, name, NAPI_AUTO_LENGTH, &type) == napi_ok &&
      (handle_->is_deno || napi_async_init(env, callback, type, &handle_->context) == napi_ok)) {
    return 0;
  }
  Close();
  return UV_ECANCELED;
}

void LoopWatcher::Watch(int events) {
  if (!handle_) return;
  handle_->events = events & (UV_READABLE | UV_WRITABLE);
  if (handle_->is_deno) platform::SetPollProxy(handle_->proxy.get(), handle_->fd, events & UV_WRITABLE);
  handle_->Start();
}

void LoopWatcher::KeepAlive(bool keep) {
  if (handle_) (keep ? uv_ref : uv_unref)(handle_->base());
}

void LoopWatcher::Enter(const std::function<void(Script&)>& use) {
  // `use` may end this watcher.
  Handle* handle = handle_;
  // One scope serves all the calls: opening one costs a malloc, and a socket bounds its own turn.
  napi_handle_scope scope;
  if (!handle || napi_open_handle_scope(handle->env, &scope) != napi_ok) return;
  const bool was_in_use = std::exchange(handle->is_in_use, true);
  if (napi_get_reference_value(handle->env, handle->callback, &handle->function) == napi_ok) use(*handle);
  handle->is_in_use = was_in_use;
  napi_close_handle_scope(handle->env, scope);
  if (handle->is_closed && !was_in_use) Handle::Destroy(handle);
}

void LoopWatcher::Close() {
  if (!handle_) return;
  handle_->owner = nullptr;
  if (handle_->is_deno) deno::OpenHandles().erase(&handle_->poll);
  uv_close(handle_->base(), Handle::OnClosed);
  handle_ = nullptr;
}

}  // namespace ecn_rtp
