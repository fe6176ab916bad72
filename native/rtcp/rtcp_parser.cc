#include "rtcp_parser.h"

namespace ecn_rtp::rtcp {
namespace {

constexpr uint32_t kVersion = 2;
constexpr uint8_t kPaddingBit = 0x20;
constexpr uint8_t kCountMask = 0x1f;

constexpr uint8_t kTypeSr = 200;
constexpr uint8_t kTypeRr = 201;
constexpr uint8_t kTypeSdes = 202;
constexpr uint8_t kTypeBye = 203;
constexpr uint8_t kTypeApp = 204;
constexpr uint8_t kTypeRtpfb = 205;
constexpr uint8_t kTypePsfb = 206;
constexpr uint8_t kTypeXr = 207;
constexpr uint32_t kFormatEcn = 8;
constexpr uint32_t kFormatCcfb = 11;
constexpr uint8_t kBlockTypeEcnSummary = 13;

constexpr uint32_t kWordBytes = 4;
constexpr uint32_t kHeaderBytes = 4;
constexpr uint32_t kHeaderAndSsrcBytes = 8;
constexpr uint32_t kSrBytes = 28;
constexpr uint32_t kReportBlockBytes = 24;
constexpr uint32_t kSdesItemHeaderBytes = 2;
constexpr uint32_t kAppBytes = 12;
constexpr uint32_t kFeedbackBytes = 12;
constexpr uint32_t kEcnFeedbackBytes = 32;
constexpr uint32_t kEcnSummaryStreamBytes = 20;
constexpr uint32_t kCcfbStreamHeaderBytes = 8;
constexpr uint32_t kCcfbEntryBytes = 2;
constexpr uint32_t kCcfbMaxEntries = 16384;
constexpr uint8_t kCcfbReceivedBit = 0x80;

// One packet from its header on, without its padding. Under 256 kB, so sums of offsets cannot overflow.
struct Packet {
  const uint8_t* bytes;
  uint32_t size;
  uint32_t count;  // The header's five-bit field.
};

struct Verdict {
  Kind kind;
  uint32_t detail = 0;
  uint32_t parts = 0;
};

Verdict Accept(Kind kind, uint32_t parts = 0) { return {kind, 0, parts}; }
Verdict Refuse(Fault fault) { return {Kind::kError, static_cast<uint32_t>(fault)}; }

uint32_t Read16(const uint8_t* at) { return static_cast<uint32_t>(at[0] << 8 | at[1]); }
uint32_t RoundUpToWord(uint32_t bytes) { return (bytes + kWordBytes - 1) & ~(kWordBytes - 1); }

// Packets and XR blocks both give their length in words, minus one, in their third and fourth bytes.
uint32_t DeclaredBytes(const uint8_t* header) { return (Read16(header + 2) + 1) * kWordBytes; }

// RFC 3550 §6.4. What follows the blocks is a profile's extension.
Verdict CheckReport(Packet packet, Kind kind, uint32_t fixed_bytes) {
  if (fixed_bytes + packet.count * kReportBlockBytes > packet.size) return Refuse(Fault::kTruncatedReport);
  return Accept(kind, packet.count);
}

// RFC 3550 §6.5.
Verdict CheckSourceDescription(Packet packet) {
  uint32_t at = kHeaderBytes;
  for (uint32_t chunk = 0; chunk < packet.count; ++chunk) {
    at += kWordBytes;
    while (at < packet.size && packet.bytes[at] != 0) {
      if (at + kSdesItemHeaderBytes > packet.size) return Refuse(Fault::kTruncatedSdes);
      at += kSdesItemHeaderBytes + packet.bytes[at + 1];
    }
    if (at > packet.size) return Refuse(Fault::kTruncatedSdes);
    if (at == packet.size) return Refuse(Fault::kUnterminatedSdes);
    at = RoundUpToWord(at + 1);
  }
  return Accept(Kind::kSourceDescription, packet.count);
}

// RFC 3550 §6.6.
Verdict CheckGoodbye(Packet packet) {
  uint32_t end = kHeaderBytes + packet.count * kWordBytes;
  if (end < packet.size) end += 1 + packet.bytes[end];
  return end > packet.size ? Refuse(Fault::kTruncatedBye) : Accept(Kind::kGoodbye, packet.count);
}

// RFC 3611 §2 and §3. Calls `visit(offset, sound)` for each block, and says whether they fill the packet.
template <typename Visit>
bool WalkXrBlocks(Packet packet, Visit visit) {
  uint32_t at = kHeaderAndSsrcBytes;
  while (at + kHeaderBytes <= packet.size) {
    const uint32_t size = DeclaredBytes(packet.bytes + at);
    // RFC 6679 §5.2: a summary of any other length is discarded.
    visit(at,
          packet.bytes[at] != kBlockTypeEcnSummary || (size - kHeaderBytes) % kEcnSummaryStreamBytes == 0);
    at += size;
  }
  return at == packet.size;
}

Verdict CheckExtendedReport(Packet packet) {
  uint32_t blocks = 0;
  const bool fits = WalkXrBlocks(packet, [&](uint32_t, bool sound) { blocks += sound; });
  return fits ? Accept(Kind::kExtendedReport, blocks) : Refuse(Fault::kTruncatedXr);
}

struct CcfbFit {
  bool fits = false;
  bool received_in_padding = false;
  uint32_t streams = 0;
};

// RFC 8888 §3.1. A reading fits when its blocks end exactly at the report timestamp.
CcfbFit FitCcfb(Packet packet, Reading reading) {
  const uint32_t end = packet.size - kWordBytes;
  CcfbFit fit;
  uint32_t at = kHeaderAndSsrcBytes;
  while (at + kCcfbStreamHeaderBytes <= end) {
    uint32_t entries = Read16(packet.bytes + at + 6);
    if (reading == Reading::kCountMinusOne || (reading == Reading::kAsPrinted && entries > 0)) ++entries;
    at += kCcfbStreamHeaderBytes + RoundUpToWord(entries * kCcfbEntryBytes);
    if (entries > kCcfbMaxEntries || at > end) return {};
    if (entries % 2 == 1 && (packet.bytes[at - kCcfbEntryBytes] & kCcfbReceivedBit)) {
      fit.received_in_padding = true;
    }
    ++fit.streams;
  }
  fit.fits = at == end;
  return fit;
}

Verdict AcceptCcfb(CcfbFit fit, Reading reading) {
  return {Kind::kCongestionFeedback, static_cast<uint32_t>(reading), fit.streams};
}

// An even number of entries, written as the count minus one, also fits the count reading, which takes the
// last entry for padding. Real padding is zero, so an R bit there gives the sender away.
Verdict CheckCongestionFeedback(Packet packet, NumReports num_reports) {
  const CcfbFit count =
      num_reports == NumReports::kCountMinusOne ? CcfbFit{} : FitCcfb(packet, Reading::kCount);
  if (num_reports != NumReports::kCount && (!count.fits || count.received_in_padding)) {
    const Reading readings[] = {Reading::kCountMinusOne, Reading::kAsPrinted};
    for (const Reading reading : readings) {
      const CcfbFit fit = FitCcfb(packet, reading);
      if (fit.fits) return AcceptCcfb(fit, reading);
    }
  }
  return count.fits ? AcceptCcfb(count, Reading::kCount) : Refuse(Fault::kBadCcfbLength);
}

// RFC 4585 §6.1.
Verdict CheckFeedback(Packet packet, uint8_t type, NumReports num_reports) {
  if (packet.size < kFeedbackBytes) return Refuse(Fault::kTruncatedFeedback);
  if (type == kTypeRtpfb && packet.count == kFormatCcfb) return CheckCongestionFeedback(packet, num_reports);
  if (type == kTypeRtpfb && packet.count == kFormatEcn) {
    return packet.size == kEcnFeedbackBytes ? Accept(Kind::kEcnFeedback)
                                            : Refuse(Fault::kBadEcnFeedbackLength);
  }
  return Accept(Kind::kOpaque);
}

Verdict CheckBody(Packet packet, NumReports num_reports) {
  const uint8_t type = packet.bytes[1];
  switch (type) {
    case kTypeSr:
      return CheckReport(packet, Kind::kSenderReport, kSrBytes);
    case kTypeRr:
      return CheckReport(packet, Kind::kReceiverReport, kHeaderAndSsrcBytes);
    case kTypeSdes:
      return CheckSourceDescription(packet);
    case kTypeBye:
      return CheckGoodbye(packet);
    case kTypeApp:
      return packet.size < kAppBytes ? Refuse(Fault::kTruncatedApp) : Accept(Kind::kApplication);
    case kTypeRtpfb:
    case kTypePsfb:
      return CheckFeedback(packet, type, num_reports);
    case kTypeXr:
      return CheckExtendedReport(packet);
    default:
      return Accept(Kind::kOpaque);
  }
}

class DatagramIndexer {
 public:
  DatagramIndexer(const uint8_t* slab, Datagram datagram, NumReports num_reports, Index& index)
      : slab_(slab), datagram_(datagram), num_reports_(num_reports), index_(index) {}

  void Run() {
    if (datagram_.size == 0) return AddFault(Fault::kEmptyDatagram, 0);
    for (uint32_t offset = 0; offset < datagram_.size;) {
      const uint8_t* header = slab_ + datagram_.start + offset;
      const uint32_t left = datagram_.size - offset;
      if (left < kHeaderBytes) return AddFault(Fault::kTruncatedHeader, offset);
      if (header[0] >> 6 != kVersion) return AddFault(Fault::kBadVersion, offset);
      const uint32_t size = DeclaredBytes(header);
      if (size > left) return AddFault(Fault::kBadLength, offset);
      AddPacket({header, size, static_cast<uint32_t>(header[0] & kCountMask)}, offset);
      offset += size;
    }
  }

 private:
  void AddPacket(Packet packet, uint32_t offset) {
    if (packet.bytes[0] & kPaddingBit) {
      // RFC 3550 A.2. A packet that is alone is also the last, and may be padded.
      if (offset == 0 && packet.size < datagram_.size) return AddFault(Fault::kPaddingOnFirstPacket, offset);
      const uint32_t padding = packet.bytes[packet.size - 1];
      if (padding == 0 || padding > packet.size - kHeaderBytes) return AddFault(Fault::kBadPadding, offset);
      packet.size -= padding;
    }
    const Verdict verdict = CheckBody(packet, num_reports_);
    Add(verdict, offset, verdict.kind == Kind::kError ? 0 : packet.size);
    if (verdict.kind == Kind::kExtendedReport) {
      WalkXrBlocks(packet, [&](uint32_t at, bool sound) {
        if (!sound) AddFault(Fault::kBadEcnSummaryLength, offset + at);
      });
    }
  }

  void AddFault(Fault fault, uint32_t offset) { Add(Refuse(fault), offset, 0); }

  void Add(Verdict verdict, uint32_t offset, uint32_t size) {
    index_.Add({verdict.kind, verdict.detail, verdict.parts, datagram_.number, offset,
                datagram_.start + offset, size});
  }

  const uint8_t* slab_;
  Datagram datagram_;
  NumReports num_reports_;
  Index& index_;
};

}  // namespace

void IndexDatagram(const uint8_t* slab, Datagram datagram, NumReports num_reports, Index& index) {
  DatagramIndexer(slab, datagram, num_reports, index).Run();
}

}  // namespace ecn_rtp::rtcp
