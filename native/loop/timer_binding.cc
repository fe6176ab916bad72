#include "timer_binding.h"

#include <uv.h>

#include <cmath>

#include "../arguments.h"
#include "../descriptor.h"
#include "../platform/platform.h"
#include "loop_watcher.h"

namespace ecn_rtp {
namespace {

using Info = const Napi::CallbackInfo&;

constexpr double kMaxDelayNs = 1e18;
constexpr int kExpired = 1;

class Timer final : LoopWatcher::Listener {
 public:
  explicit Timer(napi_env) {}

  static Napi::Value Define(Napi::Env env) {
    using Class = NativeClass<Timer>;
    return Class::Define(env, "Timer",
                         {
                             Class::Method<&Timer::Open>("open"),
                             Class::Method<&Timer::Arm>("arm"),
                             Class::Method<&Timer::Disarm>("disarm"),
                             Class::Method<&Timer::KeepAlive>("keepAlive"),
                             Class::Method<&Timer::Close>("close"),
                         });
  }

 private:
  Napi::Value Open(Info info) {
    Arguments args(info);
    const napi_value callback = args.Function();
    if (!args.Check()) return {};
    if (descriptor_.get() >= 0) return ToNumber(info, -EALREADY);
    const int fd = platform::OpenTimer();
    if (fd < 0) return ToNumber(info, fd);
    descriptor_.Reset(fd);
    const int result = watcher_.Open(info.Env(), fd, callback, "PreciseTimer");
    if (result < 0) descriptor_.Reset();
    watcher_.Watch(UV_READABLE);
    return ToNumber(info, result);
  }

  Napi::Value Arm(Info info) {
    Arguments args(info);
    const double delay_ms = args.Number();
    if (!args.Check()) return {};
    // To timerfd a delay of 0 means never.
    const double delay_ns = std::fmin(std::fmax(std::ceil(delay_ms * 1e6), 1), kMaxDelayNs);
    return ToNumber(info, platform::ArmTimer(descriptor_.get(), static_cast<int64_t>(delay_ns)));
  }

  void Disarm(Info) { platform::DisarmTimer(descriptor_.get()); }

  // The loop may report an expiry that an earlier callback has since cancelled.
  void OnReady(int) override {
    if (platform::TakeTimerExpiry(descriptor_.get()))
      watcher_.Enter([](auto& script) { script.Call(kExpired); });
  }

  void KeepAlive(Info info) {
    Arguments args(info);
    const bool keep = args.Boolean();
    if (args.Check()) watcher_.KeepAlive(keep);
  }

  void Close(Info) {
    watcher_.Close();
    descriptor_.Reset();
  }

  Descriptor descriptor_;
  LoopWatcher watcher_{*this};  // after the descriptor, so that it is destroyed first
};

}  // namespace

void ExportTimer(Napi::Env env, Napi::Object exports) { exports.Set("Timer", Timer::Define(env)); }

}  // namespace ecn_rtp
