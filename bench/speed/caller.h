// What one caller of callers.c has received, and the RTCP that it writes about that.
#pragma once

#include "common.h"

enum { kRemembered = 64, kReceivedBit = 0x8000, kEcnShift = 13, kOverRange = 0x1ffe };
enum { kReceiverReport = 201, kSdes = 202, kFeedback = 205, kExtendedReport = 207 };
enum { kCongestionFormat = 11, kEcnSummary = 13 };

struct Caller {
  uint16_t server_port;
  uint32_t ssrc, heard_ssrc;
  // A run is too short for the numbers to wrap.
  int first, highest, reported, received, by_mark[4];
  uint32_t last_sr, last_sr_at_us;
  struct {
    uint16_t sequence, mark;
    uint32_t at_us;
  } arrivals[kRemembered];
};

static inline uint32_t RtcpHeader(int count, int type, int words) {
  return htonl(0x80u << 24 | count << 24 | type << 16 | (words - 1));
}

static inline uint32_t ShortNtp(uint64_t us) { return us * 65536 / 1000000; }

static inline void NoteArrival(struct Caller* caller, int sequence, int mark, uint32_t at_us) {
  if (caller->received++ == 0) caller->first = caller->reported = sequence;
  if (sequence > caller->highest) caller->highest = sequence;
  caller->by_mark[mark]++;
  caller->arrivals[sequence % kRemembered].sequence = sequence;
  caller->arrivals[sequence % kRemembered].mark = mark;
  caller->arrivals[sequence % kRemembered].at_us = at_us;
}

// A receiver report and a CNAME, and an ECN summary if asked (RFC 6679 §5.2). Returns the words written.
static inline int WriteReport(const struct Caller* caller, int has_summary, uint32_t now_us, uint32_t* out) {
  const uint32_t lost = caller->highest - caller->first + 1 - caller->received;
  const uint32_t held = caller->last_sr ? ShortNtp(now_us - caller->last_sr_at_us) : 0;
  const uint32_t ssrc = htonl(caller->ssrc), heard = htonl(caller->heard_ssrc);
  const uint32_t report[] = {RtcpHeader(1, kReceiverReport, 8),
                             ssrc,
                             heard,
                             htonl(lost & 0xffffff),
                             htonl(caller->highest),
                             0,
                             htonl(caller->last_sr),
                             htonl(held)};
  const uint32_t name[] = {RtcpHeader(1, kSdes, 3), ssrc, htonl(1 << 24 | 1 << 16 | 'c' << 8)};
  const int* marks = caller->by_mark;
  const uint32_t summary[] = {RtcpHeader(0, kExtendedReport, 8),
                              ssrc,
                              htonl(kEcnSummary << 24 | 5),
                              heard,
                              htonl(marks[kEct0]),
                              htonl(marks[kEct1]),
                              htonl(marks[0] & 0xffff),
                              htonl(lost << 16)};
  memcpy(out, report, sizeof report);
  memcpy(out + 8, name, sizeof name);
  memcpy(out + 11, summary, sizeof summary);
  return has_summary ? 19 : 11;
}

// RFC 8888 feedback on what has come since the last. Returns the words written, or 0 if nothing has.
static inline int WriteFeedback(struct Caller* caller, uint32_t now_us, uint32_t* out) {
  const int oldest = caller->highest - kRemembered + 1;
  const int begin = caller->reported > oldest ? caller->reported : oldest;
  const int count = caller->highest - begin + 1, words = 5 + (count + 1) / 2;
  if (count <= 0) return 0;
  uint16_t entries[kRemembered + 1] = {0};
  for (int i = 0; i < count; i++) {
    const int slot = (begin + i) % kRemembered;
    if (caller->arrivals[slot].sequence != begin + i) continue;
    const uint32_t offset = ShortNtp(now_us - caller->arrivals[slot].at_us) / 64;
    entries[i] = htons(kReceivedBit | caller->arrivals[slot].mark << kEcnShift |
                       (offset < kOverRange ? offset : kOverRange));
  }
  const uint32_t head[] = {RtcpHeader(kCongestionFormat, kFeedback, words), htonl(caller->ssrc),
                           htonl(caller->heard_ssrc), htonl((uint32_t)begin << 16 | count)};
  memcpy(out, head, sizeof head);
  memcpy(out + 4, entries, 4 * (words - 5));
  out[words - 1] = htonl(ShortNtp(now_us));
  caller->reported = caller->highest + 1;
  return words;
}
