// Without this the headers hide the options of RFC 3542.
#define __APPLE_USE_RFC_3542

#include <fcntl.h>
#include <netinet/in.h>
#include <sys/event.h>
#include <sys/time.h>

#include <algorithm>

#include "../descriptor.h"
#include "platform.h"

namespace ecn_rtp::platform {
namespace {

constexpr const ControlLayout& kLayout = kDarwinControlLayout;
static_assert(kLayout.length_bytes == sizeof(cmsghdr::cmsg_len));
static_assert(kLayout.seconds_bytes == sizeof(timeval::tv_sec));
static_assert(kLayout.microseconds_bytes == sizeof(timeval::tv_usec));
static_assert(kLayout.tos == ControlKind{IPPROTO_IP, IP_RECVTOS});
static_assert(kLayout.traffic_class == ControlKind{IPPROTO_IPV6, IPV6_TCLASS});
static_assert(kLayout.timestamp == ControlKind{SOL_SOCKET, SCM_TIMESTAMP});
static_assert(kLayout.ipv4_info == ControlKind{IPPROTO_IP, IP_PKTINFO});
static_assert(kLayout.ipv6_info == ControlKind{IPPROTO_IPV6, IPV6_PKTINFO});

// The send buffer, 9216 bytes by default, also limits a datagram together with its control messages.
constexpr int kSendBufferBytes = 128 * 1024;
constexpr uintptr_t kTimerId = 1;

int ChangeTimer(int fd, uint16_t action, int64_t delay_ns) {
  struct kevent change;
  // NOTE_CRITICAL keeps the kernel from delaying the timer to coalesce it with others.
  EV_SET(&change, kTimerId, EVFILT_TIMER, action, NOTE_NSECONDS | NOTE_CRITICAL, delay_ns, nullptr);
  return OrErrno(kevent(fd, &change, 1, nullptr, 0, nullptr));
}

bool OutgrowsSendBuffer(int fd, const msghdr& header) {
  size_t bytes = header.msg_controllen;
  for (int i = 0; i < header.msg_iovlen; i++) bytes += header.msg_iov[i].iov_len;
  const int capacity = GetOption(fd, SOL_SOCKET, SO_SNDBUF);
  return capacity >= 0 && bytes > static_cast<size_t>(capacity);
}

// ENOBUFS is final. The interface may have queued the datagram all the same, and the socket stays writable,
// so trying again would duplicate it or spin.
int SendMessage(int fd, const msghdr& header) {
  const int result = OrErrno(sendmsg(fd, &header, 0));
  // A payload that fits the send buffer only without its control messages would wait for ever.
  if (result == -EAGAIN && OutgrowsSendBuffer(fd, header)) return -EMSGSIZE;
  return result;
}

int ReceiveMessage(int fd, Message& message) {
  const int length = OrErrno(recvmsg(fd, &message.header, 0));
  if (length >= 0) message.length = static_cast<unsigned>(length);
  return length;
}

}  // namespace

const ControlLayout& Layout() { return kLayout; }

int OpenSocket(int family) {
  const int fd = OrErrno(socket(family, SOCK_DGRAM, 0));
  if (fd < 0) return fd;
  if (fcntl(fd, F_SETFD, FD_CLOEXEC) < 0 || fcntl(fd, F_SETFL, O_NONBLOCK) < 0) {
    const int error = -errno;
    close(fd);
    return error;
  }
  SetOption(fd, SOL_SOCKET, SO_NOSIGPIPE, 1);
  SetOption(fd, SOL_SOCKET, SO_SNDBUF, kSendBufferBytes);
  return fd;
}

// Here it takes SO_REUSEPORT to bind one address and port twice. libuv makes the same choice.
int ReuseAddress(int fd) { return SetOption(fd, SOL_SOCKET, SO_REUSEPORT, 1); }

// One of the sockets would get every datagram.
int ReusePort(int) { return -ENOTSUP; }

void SetAddressLength(sockaddr& address, socklen_t length) { address.sa_len = static_cast<uint8_t>(length); }

bool ReceiveTos(int fd, bool ipv6) {
  // An IPv6 socket refuses IP_RECVTOS, and reports its IPv4 peers' byte as a traffic class.
  if (ipv6) return SetOption(fd, IPPROTO_IPV6, IPV6_RECVTCLASS, 1) == 0;
  return SetOption(fd, IPPROTO_IP, IP_RECVTOS, 1) == 0;
}

int ReceiveLocalAddress(int fd, bool ipv6) {
  return ipv6 ? SetOption(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1)
              : SetOption(fd, IPPROTO_IP, IP_RECVPKTINFO, 1);
}

// With a system call for each datagram, a control message makes little difference.
bool SetUsualTos(int, bool, int) { return false; }

int SetSocketTos(int fd, bool ipv6, int tos) {
  return SetOption(fd, ipv6 ? IPPROTO_IPV6 : IPPROTO_IP, ipv6 ? IPV6_TCLASS : IP_TOS, tos);
}

int SetDontFragment(int fd, bool ipv6, bool dont_fragment) {
  const int value = dont_fragment;
  return SetOption(fd, ipv6 ? IPPROTO_IPV6 : IPPROTO_IP, ipv6 ? IPV6_DONTFRAG : IP_DONTFRAG, value);
}

bool TrainsLoseDontFragment(int) { return false; }

void ForceDontFragment(int, bool) {}

// BSD kernels know no other way.
int ReceiveOwnGroupsOnly(int, bool) { return 0; }

void ReceiveTrains(int) {}

std::optional<ControlKind> SegmentControl(int) { return std::nullopt; }

std::optional<uint32_t> ReceiveDrops(int) { return std::nullopt; }

std::optional<BufferUse> SendBufferUse(int) { return std::nullopt; }

std::vector<Endpoint> UnresolvedNeighbours() { return {}; }

// The batch calls, sendmsg_x and recvmsg_x, are private, so these two loop.
SendResult SendMessages(int fd, Message* messages, size_t count) {
  for (size_t sent = 0; sent < count; sent++) {
    const int result = SendMessage(fd, messages[sent].header);
    if (result < 0) return {sent, result};
  }
  return {count, 0};
}

int ReceiveMessages(int fd, Message* messages, size_t count) {
  if (const int result = ReceiveMessage(fd, messages[0]); result < 0) return result;
  // A read of the empty queue would consume a pending ICMP error. That is left for the next call to report.
  const int wanted = std::min(static_cast<int>(count), 1 + GetOption(fd, SOL_SOCKET, SO_NUMRCVPKT));
  int received = 1;
  while (received < wanted && ReceiveMessage(fd, messages[received]) >= 0) received++;
  return received;
}

// Only Deno needs one, and here it runs on node:dgram.
int OpenPollProxy(int) { return -ENOTSUP; }

void SetPollProxy(int, int, bool) {}

// A child process does not inherit a kqueue.
int OpenTimer() { return OrErrno(kqueue()); }

int ArmTimer(int fd, int64_t delay_ns) {
  DisarmTimer(fd);
  return ChangeTimer(fd, EV_ADD | EV_ONESHOT, delay_ns);
}

void DisarmTimer(int fd) { ChangeTimer(fd, EV_DELETE, 0); }

bool TakeTimerExpiry(int fd) {
  struct kevent event;
  const timespec no_wait{};
  return kevent(fd, nullptr, 0, &event, 1, &no_wait) > 0;
}

}  // namespace ecn_rtp::platform
