#pragma once

#include <sys/uio.h>

#include <optional>

#include "../../platform/platform.h"
#include "absent_peers.h"
#include "datagram_records.h"

namespace ecn_rtp {

// How a datagram gets its TOS byte, from the worst way to the best.
enum class Marking {
  kNone,
  kPerSocket,   // the socket's option is changed between system calls
  kPerMessage,  // a control message
};

// How a socket's messages are to be written.
struct SendRules {
  bool ipv6 = false;
  Marking marking = Marking::kNone;
  // What goes to a peer of the socket's own family without a control message. Unknown if others can change
  // it.
  std::optional<uint32_t> socket_tos = 0;
  std::optional<Endpoint> connected_to;
  std::optional<ControlKind> segment_control;  // present while GSO is in use
  uint32_t max_segment_bytes = UINT16_MAX;
  const AbsentPeers* absent_peers = nullptr;
};

// The arguments of one system call: a chain of records as messages, each a datagram or a GSO train.
class SendPlan {
 public:
  // Takes records from `first` on until the plan is full or one cannot go in this call. The chain must have
  // been checked.
  SendPlan(const SendRules& rules, uint8_t* bytes, const Outgoing* records, int32_t first, bool allow_trains);
  SendPlan(const SendPlan&) = delete;
  SendPlan& operator=(const SendPlan&) = delete;

  platform::Message* messages() { return messages_; }
  size_t size() const { return size_; }
  // How many datagrams the first `count` messages hold.
  size_t DatagramsIn(size_t count) const { return count == 0 ? 0 : parts_[count - 1].datagrams_through; }
  bool IsTrain(size_t message) const { return DatagramsIn(message + 1) - DatagramsIn(message) > 1; }
  bool HasTrains() const { return DatagramsIn(size_) > size_; }
  size_t bytes() const { return bytes_; }

 private:
  static constexpr size_t kMaxMessages = 128;
  static constexpr size_t kMaxVectors = 512;
  static constexpr size_t kControlBytes = 96;  // a source, a TOS byte and a segment size

  // Together, so that a plan of one message touches few pages.
  struct Parts {
    size_t datagrams_through;
    SocketAddress name;
    alignas(size_t) uint8_t control[kControlBytes];
  };

  void StartMessage(const SendRules& rules, const Outgoing& head);
  void AddSource(const Endpoint& from);
  void AddPayload(uint8_t* data, size_t length);
  template <typename T>
  void AddControl(ControlKind kind, T value);

  size_t size_ = 0;
  size_t bytes_ = 0;
  size_t vector_count_ = 0;
  platform::Message messages_[kMaxMessages];
  Parts parts_[kMaxMessages];
  iovec vectors_[kMaxVectors];
};

}  // namespace ecn_rtp
