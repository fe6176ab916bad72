// The far ends of the calls in calls.mjs, each with a socket of its own. They are in C and run no RTP stack,
// for they must cost less than the server that they load.
//
// Every 20 ms a caller sends a packet, counts those that came back, and mirrors the server's RTCP: it returns
// it with the two SSRCs exchanged. The server sends back the very packets that it gets, so what it reports on
// the caller's stream is what the caller would report on its own.
//
//   callers SERVER_PORT CALLS FIRST_COUNTED_ROUND ROUNDS SENDS_MEDIA
//
// It prints its ports, waits for a line, and prints a line at the first counted round, one after the last,
// and then its counts.
#include "common.h"

enum {
  kPacketBytes = 172,
  kSamplesPerPacket = 160,
  kMaxBytes = 2048,
  kSlicesPerRound = 20,
  kGraceRounds = 100
};
enum { kFirstRtcpType = 192, kLastRtcpType = 223 };
static const int64_t kSliceNs = 1000000;
// The server sends call i under this plus 2i, and the caller under the odd number after it.
static const uint32_t kFirstSsrc = 0xca110000;

static int first_counted_round;
static long sent, returned, marked;

static void SendMedia(int fd, uint32_t ssrc, uint32_t round) {
  const uint32_t words[kPacketBytes / 4] = {htonl(0x80000000 | round), htonl(round * kSamplesPerPacket),
                                            htonl(ssrc)};
  REQUIRE(send(fd, words, sizeof words, 0) == sizeof words);
  sent += (int)round >= first_counted_round;
}

static void Mirror(int fd, uint32_t ssrc, uint32_t* words, size_t bytes) {
  for (size_t i = 0; i < bytes / 4; i++) {
    if ((ntohl(words[i]) | 1) == ssrc) words[i] ^= htonl(1);
  }
  REQUIRE(send(fd, words, bytes, 0) == (ssize_t)bytes);
}

static void Drain(int fd, uint32_t ssrc) {
  for (;;) {
    uint32_t words[kMaxBytes / 4];
    _Alignas(struct cmsghdr) uint8_t control[64];
    struct iovec vector = {words, sizeof words};
    struct msghdr header = {
        .msg_iov = &vector, .msg_iovlen = 1, .msg_control = control, .msg_controllen = sizeof control};
    const ssize_t bytes = recvmsg(fd, &header, MSG_DONTWAIT);
    if (bytes < 0) return;
    const int type = ntohl(words[0]) >> 16 & 0xff, sequence = ntohl(words[0]) & 0xffff;
    if (type >= kFirstRtcpType && type <= kLastRtcpType) {
      Mirror(fd, ssrc, words, bytes);
    } else if (sequence >= first_counted_round) {
      REQUIRE(bytes == kPacketBytes && (ntohl(words[2]) | 1) == ssrc && CMSG_FIRSTHDR(&header));
      returned++;
      marked += (*CMSG_DATA(CMSG_FIRSTHDR(&header)) & kEcnMask) == kEct0;
    }
  }
}

static void SleepUntil(int64_t due_ns) {
  const struct timespec wait = {.tv_nsec = due_ns - ReadClockNs(CLOCK_MONOTONIC)};
  if (wait.tv_nsec > 0) nanosleep(&wait, NULL);
}

static int* OpenCallers(int calls, int server_port) {
  int* sockets = calloc(calls, sizeof *sockets);
  for (int i = 0; i < calls; i++) {
    struct sockaddr_in address;
    sockets[i] = OpenSocket(kEct0, &address);
    printf("%c%d", i == 0 ? '[' : ',', ntohs(address.sin_port));
    address.sin_port = htons(server_port);
    REQUIRE(connect(sockets[i], (struct sockaddr*)&address, sizeof address) == 0);
  }
  puts("]");
  return sockets;
}

int main(int argc, char** argv) {
  REQUIRE(argc == 6);
  const int calls = atoi(argv[2]), rounds = atoi(argv[4]), sends_media = atoi(argv[5]);
  first_counted_round = atoi(argv[3]);
  setvbuf(stdout, NULL, _IOLBF, 0);
  const int* sockets = OpenCallers(calls, atoi(argv[1]));
  REQUIRE(getchar() == '\n');

  int64_t due_ns = ReadClockNs(CLOCK_MONOTONIC);
  for (int round = 0; round <= rounds || (returned < sent && round < rounds + kGraceRounds); round++) {
    if (round == first_counted_round || round == rounds) printf("%d\n", round);
    for (int slice = 0; slice < kSlicesPerRound; slice++) {
      SleepUntil(due_ns += kSliceNs);
      for (int i = slice; i < calls; i += kSlicesPerRound) {
        const uint32_t ssrc = kFirstSsrc + 2 * i + 1;
        const int has_joined = round >= i * (first_counted_round / 2) / calls;
        Drain(sockets[i], ssrc);
        if (sends_media && has_joined && round < rounds) SendMedia(sockets[i], ssrc, round);
      }
    }
  }
  printf("{\"sent\": %ld, \"returned\": %ld, \"marked\": %ld}\n", sent, returned, marked);
}
