#pragma once

#include <cstddef>
#include <cstdint>

// Validates RTCP datagrams and says where each packet lies. It copies nothing and allocates nothing.
// src/addon/rtcp.ts mirrors the enums and the layout of Entry.
namespace ecn_rtp::rtcp {

enum class Kind : uint32_t {
  kError,
  kSenderReport,
  kReceiverReport,
  kSourceDescription,
  kGoodbye,
  kApplication,
  kEcnFeedback,
  kExtendedReport,
  kCongestionFeedback,
  kOpaque,
};

enum class Fault : uint32_t {
  // These end the datagram, because nothing says where the next packet starts.
  kEmptyDatagram,
  kTruncatedHeader,
  kBadVersion,
  kBadLength,
  // These cost one packet.
  kBadPadding,
  kPaddingOnFirstPacket,
  kTruncatedReport,
  kTruncatedSdes,
  kUnterminatedSdes,
  kTruncatedBye,
  kTruncatedApp,
  kTruncatedFeedback,
  kBadEcnFeedbackLength,
  kBadCcfbLength,
  kTruncatedXr,
  // This costs one XR block.
  kBadEcnSummaryLength,
};

// What the caller knows of RFC 8888's num_reports.
enum class NumReports : uint32_t { kAuto, kCount, kCountMinusOne };

// How one packet's num_reports fields turned out to be meant.
enum class Reading : uint32_t {
  kCount,          // Erratum 8166.
  kCountMinusOne,  // 0 is one entry.
  kAsPrinted,      // The count minus one, except that 0 is an empty block.
};

struct Entry {
  Kind kind;
  uint32_t detail;    // An error's Fault, or congestion feedback's Reading.
  uint32_t parts;     // Report blocks, chunks, sources, sound XR blocks or feedback streams.
  uint32_t datagram;  // Its datagram's place in the batch.
  uint32_t offset;    // From the start of the datagram.
  uint32_t start;     // From the start of the slab.
  uint32_t size;      // In bytes, without padding. 0 for an error.
};

// Counts every entry and keeps those that fit, so that the caller learns how much room it needs.
class Index {
 public:
  Index(Entry* entries, size_t capacity) : entries_(entries), capacity_(capacity) {}

  void Add(const Entry& entry) {
    if (count_ < capacity_) entries_[count_] = entry;
    ++count_;
  }
  uint64_t count() const { return count_; }

 private:
  Entry* entries_;
  size_t capacity_;
  uint64_t count_ = 0;
};

struct Datagram {
  uint32_t number;
  uint32_t start;
  uint32_t size;
};

// Adds at least one entry. The datagram must lie within the slab, and end below 4 GiB.
void IndexDatagram(const uint8_t* slab, Datagram datagram, NumReports num_reports, Index& index);

}  // namespace ecn_rtp::rtcp
