#include <netinet/in.h>
#include <sys/epoll.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/timerfd.h>
#include <sys/utsname.h>

#include <array>
#include <cstdio>

#include "../descriptor.h"
#include "platform.h"

namespace ecn_rtp::platform {
namespace {

// The kernel's numbers, which the headers of older C libraries lack.
constexpr int kUdpSegment = 103;
constexpr int kUdpGro = 104;
constexpr int kSoMeminfo = 55;
constexpr int kIpMulticastAll = 49;
constexpr int kIpv6MulticastAll = 29;
constexpr size_t kMeminfoSendUsed = 2;
constexpr size_t kMeminfoSendCapacity = 3;
constexpr size_t kMeminfoDrops = 8;

constexpr int64_t kNanosecondsPerSecond = 1'000'000'000;

// The kernel's cmsg_len is a size_t, whatever musl declares.
constexpr ControlLayout kLayout{sizeof(size_t),
                                sizeof(size_t),
                                sizeof(timeval::tv_sec),
                                sizeof(timeval::tv_usec),
                                {IPPROTO_IP, IP_TOS},
                                {IPPROTO_IPV6, IPV6_TCLASS},
                                {SOL_SOCKET, SO_TIMESTAMP},
                                {IPPROTO_IP, IP_PKTINFO},
                                {IPPROTO_IPV6, IPV6_PKTINFO},
                                ControlKind{IPPROTO_UDP, kUdpGro}};

static_assert(sizeof(Message) == sizeof(mmsghdr) && offsetof(Message, length) == offsetof(mmsghdr, msg_len));

#ifdef __GLIBC__
long SendMany(int fd, mmsghdr* messages, unsigned count) { return sendmmsg(fd, messages, count, 0); }
#else
// musl's sendmmsg is a loop over sendmsg, because the kernel reads the padding in its structures. Ours is all
// zeros.
long SendMany(int fd, mmsghdr* messages, unsigned count) {
  return syscall(SYS_sendmmsg, fd, messages, count, 0);
}
#endif

// Before Linux 6.9 (commit 5babae777c61) UDP GRO merges datagrams whose TOS bytes differ, and so loses CE.
// Loopback does no such merging, so this cannot be tried out.
bool GroKeepsMarks() {
  utsname system;
  int major = 0, minor = 0;
  return uname(&system) == 0 && std::sscanf(system.release, "%d.%d", &major, &minor) == 2 &&
         std::pair(major, minor) >= std::pair(6, 9);
}

using Meminfo = std::array<uint32_t, kMeminfoDrops + 1>;

std::optional<Meminfo> ReadMeminfo(int fd) {
  Meminfo info;
  socklen_t size = sizeof info;
  if (getsockopt(fd, SOL_SOCKET, kSoMeminfo, info.data(), &size) < 0 || size < sizeof info)
    return std::nullopt;
  return info;
}

}  // namespace

const ControlLayout& Layout() { return kLayout; }

int OpenSocket(int family) { return OrErrno(socket(family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)); }

int ReuseAddress(int fd) { return SetOption(fd, SOL_SOCKET, SO_REUSEADDR, 1); }

int ReusePort(int fd) { return SetOption(fd, SOL_SOCKET, SO_REUSEPORT, 1); }

void SetAddressLength(sockaddr&, socklen_t) {}

bool ReceiveTos(int fd, bool ipv6) {
  // An IPv4 datagram takes the kernel's IPv4 path even on an IPv6 socket, so that one needs both.
  if (SetOption(fd, IPPROTO_IP, IP_RECVTOS, 1) < 0) return false;
  return !ipv6 || SetOption(fd, IPPROTO_IPV6, IPV6_RECVTCLASS, 1) == 0;
}

int ReceiveLocalAddress(int fd, bool ipv6) {
  const int result = SetOption(fd, IPPROTO_IP, IP_PKTINFO, 1);
  return ipv6 ? SetOption(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1) : result;
}

bool SetUsualTos(int fd, bool ipv6, int tos) {
  return SetOption(fd, ipv6 ? IPPROTO_IPV6 : IPPROTO_IP, ipv6 ? IPV6_TCLASS : IP_TOS, tos) == 0;
}

int SetSocketTos(int fd, bool ipv6, int tos) {
  const int result = SetOption(fd, IPPROTO_IP, IP_TOS, tos);
  return ipv6 && result == 0 ? SetOption(fd, IPPROTO_IPV6, IPV6_TCLASS, tos) : result;
}

int SetDontFragment(int fd, bool ipv6, bool dont_fragment) {
  const int result =
      SetOption(fd, IPPROTO_IP, IP_MTU_DISCOVER, dont_fragment ? IP_PMTUDISC_DO : IP_PMTUDISC_DONT);
  if (!ipv6 || !dont_fragment || result < 0) return result;
  return SetOption(fd, IPPROTO_IPV6, IPV6_MTU_DISCOVER, IPV6_PMTUDISC_DO);
}

bool TrainsLoseDontFragment(int fd) { return GetOption(fd, IPPROTO_IP, IP_MTU_DISCOVER) == IP_PMTUDISC_WANT; }

void ForceDontFragment(int fd, bool force) {
  SetOption(fd, IPPROTO_IP, IP_MTU_DISCOVER, force ? IP_PMTUDISC_DO : IP_PMTUDISC_WANT);
}

int ReceiveOwnGroupsOnly(int fd, bool ipv6) {
  const int result = SetOption(fd, IPPROTO_IP, kIpMulticastAll, 0);
  return ipv6 ? SetOption(fd, IPPROTO_IPV6, kIpv6MulticastAll, 0) : result;
}

void ReceiveTrains(int fd) {
  static const bool is_safe = GroKeepsMarks();
  if (is_safe) SetOption(fd, IPPROTO_UDP, kUdpGro, 1);
}

std::optional<ControlKind> SegmentControl(int fd) {
  // A kernel without GSO ignores the control message and sends one long datagram, so ask it first. gVisor
  // lets the option be set without having it.
  if (GetOption(fd, IPPROTO_UDP, kUdpSegment) < 0) return std::nullopt;
  return ControlKind{IPPROTO_UDP, kUdpSegment};
}

std::optional<uint32_t> ReceiveDrops(int fd) {
  const auto info = ReadMeminfo(fd);
  return info ? std::optional((*info)[kMeminfoDrops]) : std::nullopt;
}

std::optional<BufferUse> SendBufferUse(int fd) {
  const auto info = ReadMeminfo(fd);
  if (!info) return std::nullopt;
  return BufferUse{(*info)[kMeminfoSendUsed], (*info)[kMeminfoSendCapacity]};
}

SendResult SendMessages(int fd, Message* messages, size_t count) {
  const int result =
      OrErrno(SendMany(fd, reinterpret_cast<mmsghdr*>(messages), static_cast<unsigned>(count)));
  return result < 0 ? SendResult{0, result} : SendResult{static_cast<size_t>(result), 0};
}

int ReceiveMessages(int fd, Message* messages, size_t count) {
  return OrErrno(
      recvmmsg(fd, reinterpret_cast<mmsghdr*>(messages), static_cast<unsigned>(count), 0, nullptr));
}

int OpenPollProxy(int fd) {
  const int proxy = OrErrno(epoll_create1(EPOLL_CLOEXEC));
  epoll_event event{EPOLLIN, {}};
  const int result = proxy < 0 ? proxy : OrErrno(epoll_ctl(proxy, EPOLL_CTL_ADD, fd, &event));
  if (result < 0 && proxy >= 0) close(proxy);
  return result < 0 ? result : proxy;
}

void SetPollProxy(int proxy, int fd, bool writable) {
  epoll_event event{EPOLLIN, {}};
  if (writable) event.events |= EPOLLOUT;
  epoll_ctl(proxy, EPOLL_CTL_MOD, fd, &event);
}

int OpenTimer() { return OrErrno(timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC)); }

int ArmTimer(int fd, int64_t delay_ns) {
  itimerspec time{};
  time.it_value.tv_sec = delay_ns / kNanosecondsPerSecond;
  time.it_value.tv_nsec = delay_ns % kNanosecondsPerSecond;
  return OrErrno(timerfd_settime(fd, 0, &time, nullptr));
}

void DisarmTimer(int fd) {
  const itimerspec never{};
  timerfd_settime(fd, 0, &never, nullptr);
}

bool TakeTimerExpiry(int fd) {
  uint64_t expiries;
  return read(fd, &expiries, sizeof expiries) > 0;
}

}  // namespace ecn_rtp::platform
