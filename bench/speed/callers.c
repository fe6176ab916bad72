// The far ends of the calls in calls.mjs. They must cost less than the server that they load, so they are in
// C, run no RTP stack, and share one socket, on which each has a loopback address of its own.
//
// Every 20 ms a caller sends a packet. It counts those that come back, and mirrors the server's RTCP: it
// returns it with the two SSRCs exchanged. The server sends back the very packets that it gets, so what it
// reports on the caller's stream is what the caller would report on its own.
//
//   callers SERVER_PORT CALLS FIRST_COUNTED_ROUND ROUNDS SENDS_MEDIA
//
// It prints its port, waits for a line, and prints a line at the first counted round, one after the last,
// and then its counts.
#define _GNU_SOURCE
#include "common.h"

enum { kPacketBytes = 172, kSamplesPerPacket = 160, kSlicesPerRound = 20, kGraceRounds = 100 };
enum { kBatch = 64, kMaxBytes = 1536, kReceiveBufferBytes = 4 << 20 };
enum { kFirstRtcpType = 192, kLastRtcpType = 223 };
static const int64_t kSliceNs = 1000000;
// The server sends call i under this plus 2i, and the caller under the odd number after it.
static const uint32_t kFirstSsrc = 0xca110000;
// Call i is at 127.1.0.0 plus i.
static const uint32_t kFirstAddress = 0x7f010000;

struct Batch {
  int count;
  struct mmsghdr messages[kBatch];
  struct iovec vectors[kBatch];
  _Alignas(struct cmsghdr) uint8_t controls[kBatch][64];
  uint32_t words[kBatch][kMaxBytes / 4];
};

static struct Batch incoming, outgoing;
static struct sockaddr_in server;
static int fd, first_counted_round;
static long sent, returned, marked;

static uint32_t SsrcOf(int call) { return kFirstSsrc + 2 * call + 1; }

static struct msghdr* Prepare(struct Batch* batch, int i, size_t bytes) {
  batch->vectors[i] = (struct iovec){batch->words[i], bytes};
  batch->messages[i].msg_hdr = (struct msghdr){.msg_iov = &batch->vectors[i],
                                               .msg_iovlen = 1,
                                               .msg_control = batch->controls[i],
                                               .msg_controllen = sizeof batch->controls[i]};
  return &batch->messages[i].msg_hdr;
}

static void Flush(void) {
  if (outgoing.count > 0) REQUIRE(sendmmsg(fd, outgoing.messages, outgoing.count, 0) == outgoing.count);
  outgoing.count = 0;
}

static void Send(int call, const uint32_t* words, size_t bytes) {
  if (outgoing.count == kBatch) Flush();
  memcpy(outgoing.words[outgoing.count], words, bytes);
  struct msghdr* header = Prepare(&outgoing, outgoing.count++, bytes);
  header->msg_name = &server;
  header->msg_namelen = sizeof server;
  const struct in_pktinfo source = {.ipi_spec_dst.s_addr = htonl(kFirstAddress + call)};
  struct cmsghdr* control = CMSG_FIRSTHDR(header);
  *control = (struct cmsghdr){
      .cmsg_len = CMSG_LEN(sizeof source), .cmsg_level = IPPROTO_IP, .cmsg_type = IP_PKTINFO};
  memcpy(CMSG_DATA(control), &source, sizeof source);
  header->msg_controllen = CMSG_SPACE(sizeof source);
}

static void SendMedia(int call, uint32_t round) {
  const uint32_t words[kPacketBytes / 4] = {htonl(0x80000000 | round), htonl(round * kSamplesPerPacket),
                                            htonl(SsrcOf(call))};
  Send(call, words, sizeof words);
  sent += (int)round >= first_counted_round;
}

static void Take(struct msghdr* header, uint32_t* words, size_t bytes) {
  struct in_pktinfo destination = {0};
  int mark = 0;
  for (struct cmsghdr* control = CMSG_FIRSTHDR(header); control; control = CMSG_NXTHDR(header, control)) {
    if (control->cmsg_type == IP_TOS) mark = *CMSG_DATA(control) & kEcnMask;
    if (control->cmsg_type == IP_PKTINFO) memcpy(&destination, CMSG_DATA(control), sizeof destination);
  }
  const int call = ntohl(destination.ipi_addr.s_addr) - kFirstAddress;
  const int type = ntohl(words[0]) >> 16 & 0xff, sequence = ntohl(words[0]) & 0xffff;
  if (type >= kFirstRtcpType && type <= kLastRtcpType) {
    for (size_t i = 0; i < bytes / 4; i++) {
      if ((ntohl(words[i]) | 1) == SsrcOf(call)) words[i] ^= htonl(1);
    }
    Send(call, words, bytes);
  } else if (sequence >= first_counted_round) {
    REQUIRE(bytes == kPacketBytes && (ntohl(words[2]) | 1) == SsrcOf(call));
    returned++;
    marked += mark == kEct0;
  }
}

static void Drain(void) {
  do {
    for (int i = 0; i < kBatch; i++) Prepare(&incoming, i, kMaxBytes);
    incoming.count = recvmmsg(fd, incoming.messages, kBatch, MSG_DONTWAIT, NULL);
    for (int i = 0; i < incoming.count; i++)
      Take(&incoming.messages[i].msg_hdr, incoming.words[i], incoming.messages[i].msg_len);
  } while (incoming.count == kBatch);
}

static void SleepUntil(int64_t due_ns) {
  const struct timespec wait = {.tv_nsec = due_ns - ReadClockNs(CLOCK_MONOTONIC)};
  if (wait.tv_nsec > 0) nanosleep(&wait, NULL);
}

int main(int argc, char** argv) {
  REQUIRE(argc == 6);
  const int calls = atoi(argv[2]), rounds = atoi(argv[4]), sends_media = atoi(argv[5]);
  first_counted_round = atoi(argv[3]);
  server = LoopbackAddress(atoi(argv[1]));
  struct sockaddr_in local = {.sin_family = AF_INET};
  fd = OpenSocket(kEct0, &local);
  SetOption(fd, IPPROTO_IP, IP_PKTINFO, 1);
  SetOption(fd, SOL_SOCKET, SO_RCVBUF, kReceiveBufferBytes);
  setvbuf(stdout, NULL, _IOLBF, 0);
  printf("%d\n", ntohs(local.sin_port));
  REQUIRE(getchar() == '\n');

  int64_t due_ns = ReadClockNs(CLOCK_MONOTONIC);
  for (int round = 0; round <= rounds || (returned < sent && round < rounds + kGraceRounds); round++) {
    if (round == first_counted_round || round == rounds) printf("%d\n", round);
    for (int slice = 0; slice < kSlicesPerRound; slice++) {
      SleepUntil(due_ns += kSliceNs);
      Drain();
      for (int call = slice; call < calls; call += kSlicesPerRound) {
        const int has_joined = round >= call * (first_counted_round / 2) / calls;
        if (sends_media && has_joined && round < rounds) SendMedia(call, round);
      }
      Flush();
    }
  }
  printf("{\"sent\": %ld, \"returned\": %ld, \"marked\": %ld}\n", sent, returned, marked);
}
