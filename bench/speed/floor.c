// The work of transfer.mjs with nothing between it and Linux: bursts of marked datagrams through sendmmsg and
// recvmmsg, each checked for its sequence number, length, source, mark and timestamp.
//
//   floor DATAGRAMS OFFLOAD
#define _GNU_SOURCE
#include <netinet/udp.h>
#include <sys/time.h>

#include "common.h"

enum { kBurst = 32, kBytes = 1200, kSlotBytes = 65536 + 23 * 64, kControlBytes = 128, kStallSeconds = 10 };

static struct sockaddr_in source, destination;
static int sender, receiver, offload;
static uint32_t sent, received;

static void SendBurst(void) {
  static uint8_t datagrams[kBurst][kBytes];
  struct iovec vectors[kBurst];
  struct mmsghdr messages[kBurst];
  const int count = offload ? 1 : kBurst;
  for (int i = 0; i < kBurst; i++, sent++) memcpy(datagrams[i], &sent, sizeof sent);
  for (int i = 0; i < count; i++) {
    vectors[i] = (struct iovec){datagrams[i], sizeof datagrams / count};
    messages[i].msg_hdr = (struct msghdr){
        .msg_name = &destination, .msg_namelen = sizeof destination, .msg_iov = &vectors[i], .msg_iovlen = 1};
  }
  REQUIRE(sendmmsg(sender, messages, count, 0) == count);
}

static void CheckMessage(struct mmsghdr* message) {
  struct msghdr* header = &message->msg_hdr;
  struct timeval stamp = {0};
  int mark = 0, segment_bytes = message->msg_len;
  for (struct cmsghdr* control = CMSG_FIRSTHDR(header); control; control = CMSG_NXTHDR(header, control)) {
    if (control->cmsg_level == IPPROTO_IP) mark = *CMSG_DATA(control) & kEcnMask;
    if (control->cmsg_level == SOL_SOCKET) memcpy(&stamp, CMSG_DATA(control), sizeof stamp);
    if (control->cmsg_level == SOL_UDP) memcpy(&segment_bytes, CMSG_DATA(control), sizeof segment_bytes);
  }
  REQUIRE(mark == kEct1 && stamp.tv_sec > 0 && segment_bytes == kBytes && message->msg_len % kBytes == 0);
  REQUIRE(((struct sockaddr_in*)header->msg_name)->sin_port == source.sin_port);
  for (unsigned at = 0; at < message->msg_len; at += kBytes, received++) {
    REQUIRE(memcmp((uint8_t*)header->msg_iov->iov_base + at, &received, sizeof received) == 0);
  }
}

static void ReceiveSome(void) {
  static uint8_t slots[kBurst][kSlotBytes];
  _Alignas(struct cmsghdr) uint8_t controls[kBurst][kControlBytes];
  struct sockaddr_in names[kBurst];
  struct iovec vectors[kBurst];
  struct mmsghdr messages[kBurst];
  for (int i = 0; i < kBurst; i++) {
    vectors[i] = (struct iovec){slots[i], kSlotBytes};
    messages[i].msg_hdr = (struct msghdr){.msg_name = &names[i],
                                          .msg_namelen = sizeof names[i],
                                          .msg_iov = &vectors[i],
                                          .msg_iovlen = 1,
                                          .msg_control = controls[i],
                                          .msg_controllen = kControlBytes};
  }
  const int count = recvmmsg(receiver, messages, kBurst, MSG_WAITFORONE, NULL);
  REQUIRE(count > 0);
  for (int i = 0; i < count; i++) CheckMessage(&messages[i]);
}

// Returns the CPU time per datagram.
static double Transfer(uint32_t datagrams) {
  const int64_t start_ns = ReadClockNs(CLOCK_PROCESS_CPUTIME_ID);
  const uint32_t before = received;
  do {
    SendBurst();
    while (received < sent) ReceiveSome();
  } while (received - before < datagrams);
  return (double)(ReadClockNs(CLOCK_PROCESS_CPUTIME_ID) - start_ns) / (received - before);
}

int main(int argc, char** argv) {
  REQUIRE(argc == 3);
  const uint32_t datagrams = atoi(argv[1]);
  offload = atoi(argv[2]);
  source = destination = LoopbackAddress(0);
  sender = OpenSocket(kEct1, &source);
  receiver = OpenSocket(kEct1, &destination);
  const struct timeval stall = {.tv_sec = kStallSeconds};
  REQUIRE(setsockopt(receiver, SOL_SOCKET, SO_RCVTIMEO, &stall, sizeof stall) == 0);
  SetOption(receiver, SOL_SOCKET, SO_TIMESTAMP, 1);
  if (offload) {
    SetOption(sender, SOL_UDP, UDP_SEGMENT, kBytes);
    SetOption(receiver, SOL_UDP, UDP_GRO, 1);
  }
  Transfer(datagrams / 4);
  printf("{\"ns\": %f}\n", Transfer(datagrams));
}
