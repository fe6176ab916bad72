#pragma once

#include "../descriptor.h"
#include "batch/absent_peers.h"
#include "batch/datagram_records.h"
#include "batch/send_plan.h"

namespace ecn_rtp {

// A non-blocking UDP socket with a TOS byte per datagram. A negative result is an errno.
class UdpSocket {
 public:
  // Returns the address family of a UDP socket, and an error for any other descriptor.
  static int FamilyOf(int fd);

  int Open(bool ipv6, bool offload);
  // Takes over a UDP socket. Another process may have it too, so it gets no offload and no usual TOS byte.
  void Adopt(int fd, bool ipv6);
  void Close() { descriptor_.Reset(); }

  int fd() const { return descriptor_.get(); }
  bool ipv6() const { return rules_.ipv6; }
  bool sets_tos() const { return rules_.marking != Marking::kNone; }
  bool reads_tos() const { return reads_tos_; }
  bool sends_trains() const { return rules_.segment_control.has_value(); }

  int Bind(const Endpoint& local);
  int Connect(const Endpoint& remote);
  int Disconnect();
  int LocalEndpoint(Endpoint& out) const;
  int RemoteEndpoint(Endpoint& out) const;

  int SetDontFragment(bool dont_fragment);
  void SkipAbsentPeers() { rules_.absent_peers = &absent_peers_; }

  // Sends the chain of records that starts at `first`, in order, and sets the status of each.
  // Returns how many were not sent.
  int Send(Span<uint8_t> bytes, Span<Outgoing> records, int32_t first);

 private:
  // By default Linux sets Don't Fragment on what fits the path's MTU, and fragments the rest. But it measures
  // a train as a whole. So the flag is forced from the first train on, until a datagram needs fragmenting.
  enum class DontFragment { kLeftAlone, kWhereItFits, kForced };

  void Start(int fd, bool ipv6);
  int Prepare(const SendPlan& plan, uint32_t tos);
  void ForceDontFragment(bool force);
  void AvoidTrains(int error, uint32_t segment_bytes);
  void VoteForTos(uint32_t tos, size_t datagrams);

  Descriptor descriptor_;
  SendRules rules_;
  AbsentPeers absent_peers_;
  DontFragment dont_fragment_ = DontFragment::kLeftAlone;
  bool reads_tos_ = false;
  uint32_t leading_tos_ = 0;
  int tos_lead_ = 0;
};

}  // namespace ecn_rtp
