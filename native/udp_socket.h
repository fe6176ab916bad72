#pragma once

#include "datagram_records.h"
#include "descriptor.h"
#include "send_plan.h"

namespace ecn_rtp {

// A non-blocking UDP socket with a TOS byte per datagram. A negative result is an errno.
class UdpSocket {
 public:
  int Open(bool ipv6, bool offload);
  void Close() { descriptor_.Reset(); }

  int fd() const { return descriptor_.get(); }
  bool ipv6() const { return rules_.ipv6; }
  bool sets_tos() const { return rules_.sets_tos; }
  bool reads_tos() const { return reads_tos_; }
  bool sends_trains() const { return rules_.segment_control.has_value(); }

  int Bind(const Endpoint& local);
  int Connect(const Endpoint& remote);
  int Disconnect();
  int LocalEndpoint(Endpoint& out) const;

  // Sends the chain of records that starts at `first`, in order, and sets the status of each.
  // Returns how many were not sent.
  int Send(Span<uint8_t> bytes, Span<Outgoing> records, int32_t first);

 private:
  void AvoidTrains(int error, uint32_t segment_bytes);
  void VoteForTos(uint32_t tos, size_t datagrams);

  Descriptor descriptor_;
  SendRules rules_;
  bool reads_tos_ = false;
  uint32_t leading_tos_ = 0;
  int tos_lead_ = 0;
};

}  // namespace ecn_rtp
