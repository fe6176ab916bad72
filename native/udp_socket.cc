#include "udp_socket.h"

#include <cmath>

namespace ecn_rtp {
namespace {

// The TOS byte comes last, so it is the first thing that a short control buffer loses.
constexpr size_t kReceiveControlBytes = 256;
constexpr int kEct0 = 2;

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

Incoming Describe(const platform::Message& message, const SocketAddress& from) {
  const msghdr& header = message.header;
  const ControlData control = DecodeControl(
      platform::Layout(), static_cast<const uint8_t*>(header.msg_control), header.msg_controllen);
  Incoming incoming{};
  incoming.from = Endpoint::From(from);
  incoming.length = message.length;
  incoming.segment_size = control.segment_size.value_or(0);
  // What is left of a truncated int could pass for a byte.
  incoming.tos = control.tos && !(header.msg_flags & MSG_CTRUNC) ? *control.tos : kUnknownTos;
  incoming.wall_clock_ms = control.wall_clock_ms.value_or(NAN);
  // Only a train can outgrow a slot, where gro_max_size was raised. Half a datagram must not pass for one.
  if ((header.msg_flags & MSG_TRUNC) && control.segment_size) {
    incoming.length -= incoming.length % incoming.segment_size;
  }
  return incoming;
}

}  // namespace

int UdpSocket::Open(bool ipv6, bool offload) {
  const int opened = platform::OpenSocket(ipv6 ? AF_INET6 : AF_INET);
  if (opened < 0) return opened;
  descriptor_.Reset(opened);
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
      settle(plan.DatagramsIn(static_cast<size_t>(result)), 0);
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

int UdpSocket::Receive(uint8_t* slots, Incoming* messages) {
  platform::Message batch[kReceiveSlots];
  iovec vectors[kReceiveSlots];
  SocketAddress names[kReceiveSlots];
  alignas(size_t) uint8_t controls[kReceiveSlots][kReceiveControlBytes];
  for (size_t i = 0; i < kReceiveSlots; i++) {
    vectors[i] = {slots + i * kReceiveSlotBytes, kReceiveSlotBytes};
    batch[i] = {};
    msghdr& header = batch[i].header;
    header.msg_name = &names[i];
    header.msg_namelen = sizeof names[i];
    header.msg_iov = &vectors[i];
    header.msg_iovlen = 1;
    header.msg_control = controls[i];
    header.msg_controllen = sizeof controls[i];
  }
  const int count = platform::ReceiveMessages(fd(), batch, kReceiveSlots);
  if (count == -EAGAIN || count == -EINTR) return 0;
  for (int i = 0; i < count; i++) messages[i] = Describe(batch[i], names[i]);
  return count;
}

}  // namespace ecn_rtp
