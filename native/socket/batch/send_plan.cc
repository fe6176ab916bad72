#include "send_plan.h"

#include <cstring>

namespace ecn_rtp {
namespace {

// Older kernels take no more segments, and no kernel a longer train over IPv4.
constexpr size_t kMaxTrainSegments = 64;
constexpr size_t kMaxTrainBytes = 65507;

// A train has one source, one destination, one TOS byte and one size, but its last datagram may be shorter.
bool Continues(const Outgoing& head, const Outgoing& tail, size_t segments, const Outgoing& next) {
  return segments < kMaxTrainSegments && tail.length == head.length && next.length > 0 &&
         next.length <= head.length && segments * head.length + next.length <= kMaxTrainBytes &&
         next.tos == head.tos && next.to == head.to && next.from == head.from;
}

bool SharesCall(const SendRules& rules, const Outgoing& first, const Outgoing& next, size_t datagrams,
                size_t bytes) {
  if (rules.marking == Marking::kPerSocket && next.tos != first.tos) return false;
  const AbsentPeers* absent = rules.absent_peers;
  return !absent || (absent->HasRoomAfter(datagrams, bytes) && !absent->Contains(next.to));
}

bool NeedsTosControl(const SendRules& rules, const Outgoing& record) {
  if (rules.marking != Marking::kPerMessage) return false;
  // The usual byte of a dual-stack socket is set for IPv6 alone.
  return !rules.socket_tos || record.tos != (rules.ipv6 && record.to.IsIpv4() ? 0 : *rules.socket_tos);
}

}  // namespace

SendPlan::SendPlan(const SendRules& rules, uint8_t* bytes, const Outgoing* records, int32_t first,
                   bool allow_trains) {
  size_t datagrams = 0;
  int32_t index = first;
  while (index != kNoRecord && size_ < kMaxMessages && vector_count_ + kMaxTrainSegments <= kMaxVectors) {
    const Outgoing& head = records[index];
    if (size_ > 0 && !SharesCall(rules, records[first], head, datagrams, bytes_)) break;
    const bool may_lead = allow_trains && rules.segment_control && head.length <= rules.max_segment_bytes;
    StartMessage(rules, head);

    size_t segments = 0;
    const Outgoing* tail;
    do {
      tail = &records[index];
      AddPayload(bytes + tail->offset, tail->length);
      segments++;
      index = tail->next;
    } while (may_lead && index != kNoRecord && Continues(head, *tail, segments, records[index]));

    if (segments > 1) AddControl(*rules.segment_control, static_cast<uint16_t>(head.length));
    datagrams += segments;
    parts_[size_++].datagrams_through = datagrams;
  }
}

void SendPlan::StartMessage(const SendRules& rules, const Outgoing& head) {
  messages_[size_] = {};
  msghdr& header = messages_[size_].header;
  header.msg_iov = &vectors_[vector_count_];
  // macOS refuses a destination on a connected socket, and Linux is faster without.
  if (!(rules.connected_to == head.to)) {
    header.msg_name = &parts_[size_].name;
    header.msg_namelen = head.to.ToSocketAddress(rules.ipv6, parts_[size_].name);
  }
  if (!(head.from == Endpoint{})) AddSource(head.from);
  if (!NeedsTosControl(rules, head)) return;
  // The peer's family decides: Linux ignores IPV6_TCLASS towards a mapped address. macOS wants an int.
  AddControl(head.to.IsIpv4() ? ControlKind{IPPROTO_IP, IP_TOS} : ControlKind{IPPROTO_IPV6, IPV6_TCLASS},
             static_cast<int>(head.tos));
}

// The address's family decides: towards a mapped address macOS takes only IP_PKTINFO.
void SendPlan::AddSource(const Endpoint& from) {
  if (from.IsIpv4()) {
    in_pktinfo info{};
    info.ipi_spec_dst = from.Ipv4();
    AddControl(platform::Layout().ipv4_info, info);
  } else {
    in6_pktinfo info{};
    info.ipi6_addr = from.Ipv6();
    info.ipi6_ifindex = from.scope_id;
    AddControl(platform::Layout().ipv6_info, info);
  }
}

void SendPlan::AddPayload(uint8_t* data, size_t length) {
  msghdr& header = messages_[size_].header;
  bytes_ += length;
  if (header.msg_iovlen > 0) {
    iovec& last = vectors_[vector_count_ - 1];
    if (static_cast<uint8_t*>(last.iov_base) + last.iov_len == data) {
      last.iov_len += length;
      return;
    }
  }
  vectors_[vector_count_++] = {data, length};
  header.msg_iovlen++;
}

template <typename T>
void SendPlan::AddControl(ControlKind kind, T value) {
  msghdr& header = messages_[size_].header;
  header.msg_control = parts_[size_].control;
  uint8_t* start = parts_[size_].control + header.msg_controllen;
  cmsghdr control{};
  control.cmsg_len = CMSG_LEN(sizeof value);
  control.cmsg_level = kind.level;
  control.cmsg_type = kind.type;
  std::memset(start, 0, CMSG_SPACE(sizeof value));
  std::memcpy(start, &control, sizeof control);
  std::memcpy(start + CMSG_LEN(0), &value, sizeof value);
  header.msg_controllen += CMSG_SPACE(sizeof value);
}

}  // namespace ecn_rtp
