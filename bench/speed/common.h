// What the benchmark's C programs share.
#pragma once

#include <arpa/inet.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>

#define REQUIRE(condition) Require(condition, #condition)

enum { kEcnMask = 3, kEct1 = 1, kEct0 = 2 };

static inline void Require(int holds, const char* condition) {
  if (holds) return;
  perror(condition);
  exit(1);
}

static inline int64_t ReadClockNs(clockid_t clock) {
  struct timespec time;
  clock_gettime(clock, &time);
  return time.tv_sec * INT64_C(1000000000) + time.tv_nsec;
}

static inline void SetOption(int fd, int level, int name, int value) {
  REQUIRE(setsockopt(fd, level, name, &value, sizeof value) == 0);
}

static inline struct sockaddr_in LoopbackAddress(int port) {
  return (struct sockaddr_in){
      .sin_family = AF_INET, .sin_port = htons(port), .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
}

// A socket that sends with `mark` and reads marks. It is bound to `local`, which gets its port. One for every
// address is still for loopback alone.
static inline int OpenSocket(int mark, struct sockaddr_in* local) {
  const int fd = socket(AF_INET, SOCK_DGRAM, 0);
  REQUIRE(fd >= 0);
  if (local->sin_addr.s_addr == INADDR_ANY)
    REQUIRE(setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, "lo", 3) == 0);
  socklen_t length = sizeof *local;
  REQUIRE(bind(fd, (struct sockaddr*)local, length) == 0);
  REQUIRE(getsockname(fd, (struct sockaddr*)local, &length) == 0);
  SetOption(fd, IPPROTO_IP, IP_TOS, mark);
  SetOption(fd, IPPROTO_IP, IP_RECVTOS, 1);
  return fd;
}
