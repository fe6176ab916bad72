// Where there is no socket backend the addon still builds, for the sake of the RTCP parser.
#include "../loop/timer_binding.h"
#include "../socket/socket_binding.h"

namespace ecn_rtp {

void ExportSocket(Napi::Env, Napi::Object) {}
void ExportTimer(Napi::Env, Napi::Object) {}

}  // namespace ecn_rtp
