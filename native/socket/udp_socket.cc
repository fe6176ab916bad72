#include "udp_socket.h"

#include <fcntl.h>

#include <algorithm>

#include "mark_probe.h"

namespace ecn_rtp {
namespace {

constexpr int kDecisiveLead = 256;

template <typename Query>
int QueryEndpoint(Query query, int fd, Endpoint& out) {
  SocketAddress address;
  socklen_t length = sizeof address;
  const int result = OrErrno(query(fd, &address.any, &length));
  if (result == 0) out = Endpoint::From(address);
  return result;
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

int UdpSocket::FamilyOf(int fd) {
  SocketAddress address;
  socklen_t length = sizeof address;
  if (getsockname(fd, &address.any, &length) < 0) return -errno;
  const int family = address.any.sa_family;
  const bool is_udp =
      (family == AF_INET || family == AF_INET6) && GetOption(fd, SOL_SOCKET, SO_TYPE) == SOCK_DGRAM;
  return is_udp ? family : -EPROTOTYPE;
}

int UdpSocket::Open(bool ipv6, bool offload) {
  const int opened = platform::OpenSocket(ipv6 ? AF_INET6 : AF_INET);
  if (opened < 0) return opened;
  Start(opened, ipv6);
  if (offload) {
    rules_.segment_control = platform::SegmentControl(fd());
    platform::ReceiveTrains(fd());
    if (platform::TrainsLoseDontFragment(fd())) dont_fragment_ = DontFragment::kWhereItFits;
  }
  return 0;
}

void UdpSocket::Adopt(int fd, bool ipv6) {
  fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | O_NONBLOCK);
  Start(fd, ipv6);
  rules_.socket_tos.reset();
}

void UdpSocket::Start(int fd, bool ipv6) {
  descriptor_.Reset(fd);
  rules_ = {};
  rules_.ipv6 = ipv6;
  absent_peers_ = {};
  dont_fragment_ = DontFragment::kLeftAlone;
  SetOption(fd, SOL_SOCKET, SO_TIMESTAMP, 1);
  const bool accepts_reading = platform::ReceiveTos(fd, ipv6);
  // Without an answer there is still the socket's own TOS byte, which no known system accepts and then
  // ignores.
  const auto found = ProbeMarks(ipv6);
  reads_tos_ = accepts_reading && (!found || found->reads);
  if (found) {
    rules_.marking = found->marking;
  } else if (platform::SetSocketTos(fd, ipv6, 0) == 0) {
    rules_.marking = Marking::kPerSocket;
  }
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

int UdpSocket::LocalEndpoint(Endpoint& out) const { return QueryEndpoint(getsockname, fd(), out); }

int UdpSocket::RemoteEndpoint(Endpoint& out) const { return QueryEndpoint(getpeername, fd(), out); }

int UdpSocket::SetDontFragment(bool dont_fragment) {
  dont_fragment_ = DontFragment::kLeftAlone;
  return platform::SetDontFragment(fd(), ipv6(), dont_fragment);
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
  bool needs_fragments = false;
  while (index != kNoRecord) {
    const Outgoing& head = records.data[index];
    if (rules_.absent_peers) absent_peers_.Refresh(fd());
    if (absent_peers_.Contains(head.to)) {
      settle(1, 0);
      continue;
    }
    SendPlan plan(rules_, bytes.data, records.data, index, train_error == 0 && !needs_fragments);
    const int refusal = Prepare(plan, head.tos);
    const auto [sent, error] = refusal < 0 ? platform::SendResult{0, refusal}
                                           : platform::SendMessages(fd(), plan.messages(), plan.size());
    if (sent > 0) {
      if (train_error != 0) AvoidTrains(train_error, head.length);
      VoteForTos(head.tos, plan.DatagramsIn(sent));
      absent_peers_.CountSent(plan.DatagramsIn(sent), plan.bytes());
      settle(plan.DatagramsIn(sent), 0);
      train_error = 0;
      needs_fragments = false;
    }

    // After a short count with no error, the message that failed leads the next call, which gives its error.
    if (error == 0 || error == -EINTR) continue;
    if (plan.IsTrain(sent) && MayBlameTrain(error)) {
      train_error = error;
    } else if (error == -EMSGSIZE && dont_fragment_ == DontFragment::kForced) {
      ForceDontFragment(false);
      needs_fragments = true;
    } else {
      settle(error == -EAGAIN ? records.size : 1, error);
      train_error = 0;
      needs_fragments = false;
    }
  }
  return unsent;
}

// Sets the options of the socket that the plan counts on.
int UdpSocket::Prepare(const SendPlan& plan, uint32_t tos) {
  if (dont_fragment_ == DontFragment::kWhereItFits && plan.HasTrains()) ForceDontFragment(true);
  if (rules_.marking != Marking::kPerSocket || rules_.socket_tos == tos) return 0;
  const int result = platform::SetSocketTos(fd(), ipv6(), static_cast<int>(tos));
  // An adopted socket's byte stays unknown.
  if (result == 0 && rules_.socket_tos) rules_.socket_tos = tos;
  return result;
}

void UdpSocket::ForceDontFragment(bool force) {
  platform::ForceDontFragment(fd(), force);
  dont_fragment_ = force ? DontFragment::kForced : DontFragment::kWhereItFits;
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
  if (rules_.marking != Marking::kPerMessage || !rules_.socket_tos) return;
  const int votes = static_cast<int>(datagrams);
  tos_lead_ = std::min(tos_lead_ + (tos == leading_tos_ ? votes : -votes), kDecisiveLead);
  if (tos_lead_ < 0) {
    leading_tos_ = tos;
    tos_lead_ = 0;
  }
  if (tos_lead_ < kDecisiveLead || leading_tos_ == rules_.socket_tos) return;
  tos_lead_ = 0;
  if (platform::SetUsualTos(fd(), ipv6(), static_cast<int>(leading_tos_))) {
    rules_.socket_tos = leading_tos_;
  }
}

}  // namespace ecn_rtp
