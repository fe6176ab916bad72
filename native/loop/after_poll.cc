#include "after_poll.h"

#include <uv.h>

#include <memory>
#include <utility>

#include "deno.h"

namespace ecn_rtp {

struct AfterPoll::Handle {
  uv_check_t check{};
  AfterPoll* owner = nullptr;
  napi_async_cleanup_hook_handle cleanup = nullptr;

  uv_handle_t* base() { return reinterpret_cast<uv_handle_t*>(&check); }

  static void OnCheck(uv_check_t* check) {
    uv_check_stop(check);
    // A copy, as the call may end its owner.
    const auto callback = static_cast<Handle*>(check->data)->owner->callback_;
    callback();
  }

  // Node aborts if a worker's loop ends with a handle open.
  static void OnCleanup(napi_async_cleanup_hook_handle, void* data) {
    if (AfterPoll* owner = static_cast<Handle*>(data)->owner) owner->Close();
  }

  static void OnClosed(uv_handle_t* handle) {
    const std::unique_ptr<Handle> self(static_cast<Handle*>(handle->data));
    if (self->cleanup) napi_remove_async_cleanup_hook(self->cleanup);
  }
};

bool AfterPoll::Request() {
  if (!std::exchange(was_tried_, true) && !Open()) Close();
  return handle_ && uv_check_start(&handle_->check, Handle::OnCheck) == 0;
}

bool AfterPoll::Open() {
  uv_loop_t* loop;
  // Deno polls each descriptor on a thread of its own, and so has no rounds.
  if (deno::IsRuntime(env_) || napi_get_uv_event_loop(env_, &loop) != napi_ok) return false;
  auto handle = std::make_unique<Handle>();
  if (uv_check_init(loop, &handle->check) != 0) return false;
  handle_ = handle.release();
  handle_->check.data = handle_;
  handle_->owner = this;
  uv_unref(handle_->base());
  return napi_add_async_cleanup_hook(env_, Handle::OnCleanup, handle_, &handle_->cleanup) == napi_ok;
}

void AfterPoll::Close() {
  if (!handle_) return;
  handle_->owner = nullptr;
  uv_close(std::exchange(handle_, nullptr)->base(), Handle::OnClosed);
}

}  // namespace ecn_rtp
