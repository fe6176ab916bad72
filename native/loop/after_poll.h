#pragma once

#include <node_api.h>

#include <functional>

namespace ecn_rtp {

// Calls back once the loop has told of every descriptor that is ready in this round. It keeps no loop alive.
class AfterPoll {
 public:
  AfterPoll(napi_env env, std::function<void()> callback) : env_(env), callback_(std::move(callback)) {}
  AfterPoll(const AfterPoll&) = delete;
  AfterPoll& operator=(const AfterPoll&) = delete;
  ~AfterPoll() { Close(); }

  // False if no call will come.
  bool Request();

 private:
  // Outlives this until libuv has let go of it.
  struct Handle;

  bool Open();
  void Close();

  napi_env env_;
  const std::function<void()> callback_;
  Handle* handle_ = nullptr;
  bool was_tried_ = false;
};

}  // namespace ecn_rtp
