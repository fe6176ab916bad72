// The least that a voice server can cost: it reads each packet with its mark and arrival time, and sends it
// back. It prints its port, and ends with its parent. RTCP is read and dropped.
#define _GNU_SOURCE
#include <poll.h>
#include <unistd.h>

#include "common.h"

enum { kBatch = 64, kSlotBytes = 1536, kControlBytes = 128, kBufferBytes = 4 << 20 };

static struct {
  struct sockaddr_in peer;
  struct iovec vector;
  _Alignas(struct cmsghdr) char control[kControlBytes];
  unsigned char bytes[kSlotBytes];
} slots[kBatch];

// Returns how many datagrams were waiting, up to a batch.
static int EchoBatch(int fd) {
  struct mmsghdr arrived[kBatch], answers[kBatch];
  for (int i = 0; i < kBatch; i++) {
    slots[i].vector = (struct iovec){.iov_base = slots[i].bytes, .iov_len = kSlotBytes};
    arrived[i].msg_hdr = (struct msghdr){.msg_name = &slots[i].peer,
                                         .msg_namelen = sizeof slots[i].peer,
                                         .msg_iov = &slots[i].vector,
                                         .msg_iovlen = 1,
                                         .msg_control = slots[i].control,
                                         .msg_controllen = kControlBytes};
  }
  const int count = recvmmsg(fd, arrived, kBatch, MSG_DONTWAIT, NULL);
  int media = 0;
  for (int i = 0; i < count; i++) {
    if (slots[i].bytes[1] != 0) continue;
    slots[i].vector.iov_len = arrived[i].msg_len;
    answers[media] = arrived[i];
    answers[media++].msg_hdr.msg_controllen = 0;
  }
  if (media > 0) REQUIRE(sendmmsg(fd, answers, media, 0) > 0);
  return count;
}

int main(void) {
  struct sockaddr_in local = LoopbackAddress(0);
  const int fd = OpenSocket(kEct0, &local);
  SetOption(fd, SOL_SOCKET, SO_TIMESTAMPNS, 1);
  SetOption(fd, SOL_SOCKET, SO_RCVBUF, kBufferBytes);
  printf("%d\n", ntohs(local.sin_port));
  fflush(stdout);

  struct pollfd watched[] = {{.fd = fd, .events = POLLIN}, {.fd = STDIN_FILENO}};
  while (poll(watched, 2, -1) > 0 && !watched[1].revents)
    while (EchoBatch(fd) == kBatch) continue;
  return 0;
}
