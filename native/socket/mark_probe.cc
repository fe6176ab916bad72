#include "mark_probe.h"

#include <poll.h>

#include <algorithm>
#include <atomic>

#include "../descriptor.h"

namespace ecn_rtp {
namespace {

constexpr uint8_t kEcnMask = 0b11;
constexpr uint8_t kProbeTos = 0b000001'10;  // Lower Effort (RFC 8622) and ECT(0)
// Linux has delivered it when the send returns. macOS leaves that to another thread.
constexpr int kPatienceMs = 10;

// A packet filter may rewrite either field, on loopback too. That is the path's doing, which a session finds
// out.
bool CameThrough(uint8_t tos) {
  return (tos & kEcnMask) == (kProbeTos & kEcnMask) || (tos & ~kEcnMask) == (kProbeTos & ~kEcnMask);
}

// Connected, so that no other datagram can pass for the probe.
bool ConnectToSelf(int fd, const char* loopback, SendRules& rules) {
  SocketAddress address;
  socklen_t length = Endpoint::Parse(loopback)->ToSocketAddress(rules.ipv6, address);
  if (rules.ipv6) SetOption(fd, IPPROTO_IPV6, IPV6_V6ONLY, 0);
  if (bind(fd, &address.any, length) < 0 || getsockname(fd, &address.any, &length) < 0) return false;
  rules.connected_to = Endpoint::From(address);
  return connect(fd, &address.any, length) == 0;
}

// Sends as a socket with these rules would. Returns what came with the datagram, if that came.
std::optional<ControlData> Bounce(int fd, const SendRules& rules) {
  uint8_t payload = 0;
  const Outgoing record{*rules.connected_to, 0, sizeof payload, kProbeTos, kNoRecord, kNotTried, fd, {}};
  SendPlan plan(rules, &payload, &record, 0, false);
  if (rules.marking == Marking::kPerSocket) platform::SetSocketTos(fd, rules.ipv6, kProbeTos);
  pollfd readable{fd, POLLIN, 0};
  if (platform::SendMessages(fd, plan.messages(), 1).sent == 0 || poll(&readable, 1, kPatienceMs) < 1) {
    return std::nullopt;
  }

  alignas(size_t) uint8_t control[64];
  iovec vector{&payload, sizeof payload};
  platform::Message message{};
  message.header.msg_iov = &vector;
  message.header.msg_iovlen = 1;
  message.header.msg_control = control;
  message.header.msg_controllen = sizeof control;
  if (platform::ReceiveMessages(fd, &message, 1) < 1) return std::nullopt;
  return DecodeControl(platform::Layout(), control, message.header.msg_controllen);
}

// One kind of peer. Threads that race here merely probe twice.
class Path {
 public:
  constexpr Path(bool ipv6, const char* loopback) : ipv6_(ipv6), loopback_(loopback) {}

  std::optional<MarkSupport> Support() {
    if (finding_ == Finding::kNotTried) finding_ = Probe();
    switch (finding_) {
      case Finding::kPerMessage:
        return MarkSupport{Marking::kPerMessage, true};
      case Finding::kPerSocket:
        return MarkSupport{Marking::kPerSocket, true};
      case Finding::kOnlyReads:
        return MarkSupport{Marking::kNone, true};
      case Finding::kNothing:
        return MarkSupport{Marking::kNone, false};
      default:
        return std::nullopt;
    }
  }

 private:
  enum class Finding { kNotTried, kNoAnswer, kNothing, kOnlyReads, kPerSocket, kPerMessage };

  Finding Probe() const {
    Descriptor socket;
    socket.Reset(platform::OpenSocket(ipv6_ ? AF_INET6 : AF_INET));
    // A lack of descriptors may pass.
    if (socket.get() < 0) return Finding::kNotTried;
    SendRules rules;
    rules.ipv6 = ipv6_;
    platform::ReceiveTos(socket.get(), ipv6_);
    if (!ConnectToSelf(socket.get(), loopback_, rules)) return Finding::kNoAnswer;

    rules.marking = Marking::kPerMessage;
    auto arrived = Bounce(socket.get(), rules);
    if (arrived && arrived->tos && CameThrough(*arrived->tos)) return Finding::kPerMessage;
    rules.marking = Marking::kPerSocket;
    if (arrived) arrived = Bounce(socket.get(), rules);
    if (!arrived) return Finding::kNoAnswer;
    if (!arrived->tos) return Finding::kNothing;
    return CameThrough(*arrived->tos) ? Finding::kPerSocket : Finding::kOnlyReads;
  }

  const bool ipv6_;
  const char* const loopback_;
  std::atomic<Finding> finding_{Finding::kNotTried};
};

Path ipv4_path(false, "127.0.0.1");
Path ipv6_path(true, "::1");
Path mapped_path(true, "::ffff:127.0.0.1");

}  // namespace

std::optional<MarkSupport> ProbeMarks(bool ipv6) {
  if (!ipv6) return ipv4_path.Support();
  const auto native = ipv6_path.Support();
  const auto mapped = mapped_path.Support();
  if (!native || !mapped) return native ? native : mapped;
  return MarkSupport{std::min(native->marking, mapped->marking), native->reads && mapped->reads};
}

}  // namespace ecn_rtp
