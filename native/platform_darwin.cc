#include <fcntl.h>
#include <netinet/in.h>
#include <sys/event.h>
#include <sys/time.h>

#include "descriptor.h"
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

// The send buffer, 9216 bytes by default, also limits a datagram together with its control messages.
constexpr int kSendBufferBytes = 128 * 1024;
constexpr uintptr_t kTimerId = 1;

int ChangeTimer(int fd, uint16_t action, int64_t delay_ns) {
  struct kevent change;
  // NOTE_CRITICAL keeps the kernel from delaying the timer to coalesce it with others.
  EV_SET(&change, kTimerId, EVFILT_TIMER, action, NOTE_NSECONDS | NOTE_CRITICAL, delay_ns, nullptr);
  return OrErrno(kevent(fd, &change, 1, nullptr, 0, nullptr));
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

void ReceiveTrains(int) {}

std::optional<ControlKind> SegmentControl(int) { return std::nullopt; }

std::optional<uint32_t> ReceiveDrops(int) { return std::nullopt; }

// The batch calls, sendmsg_x and recvmsg_x, are private. An error is consumed by the call that meets it,
// so one message at a time is sent: the caller comes back for the rest, and no error is lost.
int SendMessages(int fd, Message* messages, size_t) {
  return sendmsg(fd, &messages[0].header, 0) < 0 ? -errno : 1;
}

int ReceiveMessages(int fd, Message* messages, size_t count) {
  size_t received = 0;
  for (; received < count; received++) {
    const int length = OrErrno(recvmsg(fd, &messages[received].header, 0));
    if (length < 0 && received == 0) return length;
    if (length < 0) break;
    messages[received].length = static_cast<unsigned>(length);
  }
  return static_cast<int>(received);
}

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
