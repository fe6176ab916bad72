// Preloaded into Node. With TRAIN_ERRNO set, sendmmsg refuses GSO trains as a kernel can; with
// BLOCKED_CALLS, its first calls find the send buffer full. Each refused train prints a line.
#include <dlfcn.h>
#include <netinet/udp.h>
#include <sys/socket.h>

#include <cerrno>
#include <cstdio>
#include <cstdlib>

static int Setting(const char* name) { return std::getenv(name) ? std::atoi(std::getenv(name)) : 0; }

static bool IsTrain(msghdr* header) {
  for (cmsghdr* control = CMSG_FIRSTHDR(header); control; control = CMSG_NXTHDR(header, control)) {
    if (control->cmsg_level == SOL_UDP && control->cmsg_type == UDP_SEGMENT) return true;
  }
  return false;
}

extern "C" int sendmmsg(int fd, mmsghdr* messages, unsigned count, int flags) {
  static int blocked_calls = Setting("BLOCKED_CALLS");
  if (blocked_calls-- > 0) return errno = EAGAIN, -1;
  unsigned taken = 0;
  while (taken < count && !(Setting("TRAIN_ERRNO") && IsTrain(&messages[taken].msg_hdr))) taken++;
  if (taken == 0) {
    std::fputs("refused\n", stderr);
    return errno = Setting("TRAIN_ERRNO"), -1;
  }
  return reinterpret_cast<decltype(&sendmmsg)>(dlsym(RTLD_NEXT, "sendmmsg"))(fd, messages, taken, flags);
}
