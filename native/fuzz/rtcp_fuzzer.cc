// libFuzzer entry point for the RTCP parser. Link it with ../rtcp/rtcp_parser.cc.
//
// The sanitizers watch the parser's own reads. The TypeScript views trust the index and check nothing, so
// their walks are repeated here, apart from the parser's code, with every read checked.

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <vector>

#include "../rtcp/rtcp_parser.h"

#define REQUIRE(condition) Require(condition, #condition, __LINE__)

namespace {

using namespace ecn_rtp::rtcp;

void Require(bool holds, const char* condition, int line) {
  if (holds) return;
  std::fprintf(stderr, "rtcp_fuzzer.cc:%d: %s\n", line, condition);
  std::abort();
}

// A packet without its padding.
struct Cursor {
  const uint8_t* bytes;
  size_t size;

  size_t U8(size_t at) const {
    REQUIRE(at < size);
    return bytes[at];
  }
  size_t U16(size_t at) const { return U8(at) << 8 | U8(at + 1); }
  size_t DeclaredBytes(size_t at) const { return (U16(at + 2) + 1) * 4; }
};

size_t RoundUpToWord(size_t bytes) { return (bytes + 3) / 4 * 4; }

void WalkSdes(Cursor packet, size_t chunks) {
  size_t at = 4;
  for (size_t chunk = 0; chunk < chunks; ++chunk) {
    for (at += 4; packet.U8(at) != 0;) at += 2 + packet.U8(at + 1);
    at = RoundUpToWord(at + 1);
  }
}

void WalkBye(Cursor packet, size_t sources) {
  const size_t reason = 4 + sources * 4;
  REQUIRE(reason == packet.size || reason + 1 + packet.U8(reason) <= packet.size);
}

void WalkXr(Cursor packet, size_t blocks) {
  size_t at = 8;
  for (size_t block = 0; block < blocks; ++block) {
    while (packet.U8(at) == 13 && packet.U16(at + 2) % 5 != 0) at += packet.DeclaredBytes(at);
    at += packet.DeclaredBytes(at);
  }
  REQUIRE(at <= packet.size);
}

void WalkCcfb(Cursor packet, size_t streams, Reading reading) {
  size_t at = 8;
  for (size_t stream = 0; stream < streams; ++stream) {
    const size_t field = packet.U16(at + 6);
    const bool is_count = reading == Reading::kCount || (reading == Reading::kAsPrinted && field == 0);
    at += 8 + RoundUpToWord(2 * (is_count ? field : field + 1));
  }
  REQUIRE(at + 4 == packet.size);
}

void WalkPacket(Cursor packet, const Entry& entry) {
  switch (entry.kind) {
    case Kind::kSenderReport:
      return REQUIRE(28 + entry.parts * 24 <= packet.size);
    case Kind::kReceiverReport:
      return REQUIRE(8 + entry.parts * 24 <= packet.size);
    case Kind::kSourceDescription:
      return WalkSdes(packet, entry.parts);
    case Kind::kGoodbye:
      return WalkBye(packet, entry.parts);
    case Kind::kApplication:
      return REQUIRE(packet.size >= 12);
    case Kind::kEcnFeedback:
      return REQUIRE(packet.size >= 32);
    case Kind::kExtendedReport:
      return WalkXr(packet, entry.parts);
    case Kind::kCongestionFeedback:
      REQUIRE(entry.detail <= static_cast<uint32_t>(Reading::kAsPrinted));
      return WalkCcfb(packet, entry.parts, static_cast<Reading>(entry.detail));
    default:
      REQUIRE(entry.kind == Kind::kOpaque);
      return REQUIRE(packet.size >= 12 || (packet.U8(1) != 205 && packet.U8(1) != 206));
  }
}

void CheckEntry(const uint8_t* slab, Datagram datagram, const Entry& entry) {
  REQUIRE(entry.datagram == datagram.number);
  REQUIRE(entry.start == datagram.start + entry.offset);
  REQUIRE(entry.offset < datagram.size || (entry.offset == 0 && entry.kind == Kind::kError));
  if (entry.kind == Kind::kError) {
    return REQUIRE(entry.detail <= static_cast<uint32_t>(Fault::kBadEcnSummaryLength));
  }
  const size_t left = datagram.size - entry.offset;
  REQUIRE(entry.size <= left);
  const Cursor packet{slab + entry.start, entry.size};
  REQUIRE(entry.size <= packet.DeclaredBytes(0) && packet.DeclaredBytes(0) <= left);
  WalkPacket(packet, entry);
}

std::vector<Entry> IndexInto(size_t capacity, const uint8_t* slab, Datagram datagram, NumReports num_reports,
                             uint64_t& count) {
  std::vector<Entry> entries(capacity);
  Index index(entries.data(), capacity);
  IndexDatagram(slab, datagram, num_reports, index);
  count = index.count();
  return entries;
}

void CheckDatagram(const uint8_t* slab, Datagram datagram, NumReports num_reports) {
  // An index that is too small must still give the count, and the same first entry.
  uint64_t needed = 0, count = 0;
  const std::vector<Entry> first = IndexInto(1, slab, datagram, num_reports, needed);
  REQUIRE(needed >= 1 && needed <= datagram.size / 4 + 1);
  const std::vector<Entry> entries = IndexInto(needed, slab, datagram, num_reports, count);
  REQUIRE(count == needed && std::memcmp(first.data(), entries.data(), sizeof(Entry)) == 0);

  for (size_t i = 0; i < entries.size(); ++i) {
    REQUIRE(i == 0 || entries[i].offset > entries[i - 1].offset);
    CheckEntry(slab, datagram, entries[i]);
  }
}

}  // namespace

// The input is one datagram, so any RTCP packet is a seed. Its second half is tried too, for a start other
// than 0.
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  const uint32_t whole = static_cast<uint32_t>(size);
  for (const NumReports num_reports : {NumReports::kAuto, NumReports::kCount, NumReports::kCountMinusOne}) {
    CheckDatagram(data, {0, 0, whole}, num_reports);
    CheckDatagram(data, {1, whole / 2, whole - whole / 2}, num_reports);
  }
  return 0;
}
