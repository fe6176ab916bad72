#include "udp_socket.h"

#include <algorithm>

namespace ecn_rtp {
namespace {

constexpr int kEct0 = 2;
constexpr int kDecisiveLead = 256;

bool AcceptsMarks(int fd, bool ipv6) {
  const int level = ipv6 ? IPPROTO_IPV6 : IPPROTO_IP;
  const int name = ipv6 ? IPV6_TCLASS : IP_TOS;
  return SetOption(fd, level, name, kEct0) == 0 && SetOption(fd, level, name, 0) == 0;
}

bool IsValidChain(Span<uint8_t> bytes, Span<Outgoing> records, int32_t first) {
  for (int32_t previous = -1, index = first; index != kNoRecord; index = records.data[index].next) {
    if (index <= previous || static_cast<size_t>(index) >= records.size) return false;
    const Outgoing& record = records.data[index];
    if (record.offset > bytes.size || record.length > bytes.size - record.offset) return false;
    previous = index;
  }
  return true;
}

// EIO: no checksum offload, or IPsec. EMSGSIZE, and EINVAL on older kernels: a segment over the MTU.
bool MayBlameTrain(int error) { return error == -EIO || error == -EINVAL || error == -EMSGSIZE; }

}  // namespace

int UdpSocket::Open(bool ipv6, bool offload) {
  const int opened = platform::OpenSocket(ipv6 ? AF_INET6 : AF_INET);
  if (opened < 0) return opened;
  descriptor_.Reset(opened);
  rules_ = {};
  rules_.ipv6 = ipv6;
  rules_.sets_tos = AcceptsMarks(fd(), ipv6);
  reads_tos_ = platform::ReceiveTos(fd(), ipv6);
  SetOption(fd(), SOL_SOCKET, SO_TIMESTAMP, 1);
  if (offload) {
    rules_.segment_control = platform::SegmentControl(fd());
    platform::ReceiveTrains(fd());
  }
  return 0;
}

int UdpSocket::Bind(const Endpoint& local) {
  SocketAddress address;
  const socklen_t length = local.ToSocketAddress(ipv6(), address);
  return OrErrno(bind(fd(), &address.any, length));
}

int UdpSocket::Connect(const Endpoint& remote) {
  SocketAddress address;
  const socklen_t length = remote.ToSocketAddress(ipv6(), address);
  const int result = OrErrno(connect(fd(), &address.any, length));
  if (result == 0) rules_.connected_to = remote;
  return result;
}

int UdpSocket::Disconnect() {
  SocketAddress nowhere{};
  nowhere.any.sa_family = AF_UNSPEC;
  const int result = OrErrno(connect(fd(), &nowhere.any, sizeof nowhere.any));
  // BSD kernels disconnect, and then complain about the address.
  if (result < 0 && result != -EAFNOSUPPORT && result != -EINVAL) return result;
  rules_.connected_to.reset();
  return 0;
}

int UdpSocket::LocalEndpoint(Endpoint& out) const {
  SocketAddress address;
  socklen_t length = sizeof address;
  const int result = OrErrno(getsockname(fd(), &address.any, &length));
  if (result == 0) out = Endpoint::From(address);
  return result;
}

int UdpSocket::Send(Span<uint8_t> bytes, Span<Outgoing> records, int32_t first) {
  if (!IsValidChain(bytes, records, first)) return -EFAULT;
  int32_t index = first;
  int unsent = 0;
  const auto settle = [&](size_t count, int status) {
    for (; count > 0 && index != kNoRecord; count--, index = records.data[index].next) {
      records.data[index].status = status;
      if (status < 0) unsent++;
    }
  };

  int train_error = 0;  // set while a refused train is tried again as single datagrams
  while (index != kNoRecord) {
    SendPlan plan(rules_, bytes.data, records.data, index, train_error == 0);
    // After a short count the message that failed leads the next call, which gives its error.
    const int result = platform::SendMessages(fd(), plan.messages(), plan.size());
    if (result == -EINTR) continue;
    if (result > 0) {
      if (train_error != 0) AvoidTrains(train_error, records.data[index].length);
      const size_t sent = plan.DatagramsIn(static_cast<size_t>(result));
      VoteForTos(records.data[index].tos, sent);
      settle(sent, 0);
    } else if (result == -EAGAIN) {
      settle(records.size, result);
    } else if (plan.DatagramsIn(1) > 1 && MayBlameTrain(result)) {
      train_error = result;
      continue;
    } else {
      settle(1, result);
    }
    train_error = 0;
  }
  return unsent;
}

// Called only once the same datagram has gone through alone, so a bad destination never turns GSO off.
void UdpSocket::AvoidTrains(int error, uint32_t segment_bytes) {
  if (error == -EMSGSIZE) {
    rules_.max_segment_bytes = segment_bytes - 1;
  } else {
    rules_.segment_control.reset();
  }
}

// A control message costs the kernel time, so the socket takes on the TOS byte that most of its datagrams
// have. This is Boyer and Moore's majority vote, with a lead that is long enough to pay for the system call.
// The first datagram of each send votes for all of it, which can cost speed but never a mark.
void UdpSocket::VoteForTos(uint32_t tos, size_t datagrams) {
  const int votes = static_cast<int>(datagrams);
  tos_lead_ = std::min(tos_lead_ + (tos == leading_tos_ ? votes : -votes), kDecisiveLead);
  if (tos_lead_ < 0) {
    leading_tos_ = tos;
    tos_lead_ = 0;
  }
  if (tos_lead_ < kDecisiveLead || leading_tos_ == rules_.socket_tos) return;
  tos_lead_ = 0;
  if (rules_.sets_tos && platform::SetUsualTos(fd(), ipv6(), static_cast<int>(leading_tos_))) {
    rules_.socket_tos = leading_tos_;
  }
}

}  // namespace ecn_rtp
