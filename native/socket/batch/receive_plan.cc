#include "receive_plan.h"

#include <cerrno>
#include <cmath>
#include <cstring>
#include <new>

namespace ecn_rtp {
namespace {

void Describe(const platform::Message& message, const SocketAddress& from, Incoming& incoming) {
  const msghdr& header = message.header;
  const ControlData control = DecodeControl(
      platform::Layout(), static_cast<const uint8_t*>(header.msg_control), header.msg_controllen);
  // In place: a copy of what was just written in smaller pieces stalls the processor.
  new (&incoming.from) Endpoint(Endpoint::From(from));
  incoming.length = message.length;
  incoming.segment_size = control.segment_size.value_or(0);
  // What is left of a truncated int could pass for a byte.
  incoming.tos = control.tos && !(header.msg_flags & MSG_CTRUNC) ? *control.tos : kUnknownTos;
  incoming.wall_clock_ms = control.wall_clock_ms.value_or(NAN);
  incoming.to = {};
  if (control.local) {
    std::memcpy(incoming.to.address, control.local->bytes.data(), sizeof incoming.to.address);
    incoming.to.scope_id = control.local->scope_id;
  }
  // Only a train can outgrow a slot, where gro_max_size was raised. Half a datagram must not pass for one.
  if ((header.msg_flags & MSG_TRUNC) && control.segment_size) {
    incoming.length -= incoming.length % incoming.segment_size;
  }
}

}  // namespace

ReceivePlan::ReceivePlan() {
  for (size_t slot = 0; slot < kReceiveSlots; slot++) Prepare(slot);
}

int ReceivePlan::Receive(int fd, uint8_t* slots, ReceiveReport& report, size_t first) {
  if (!slots) return -EFAULT;
  if (parts_[0].vector.iov_base != slots) {
    for (size_t i = 0; i < kReceiveSlots; i++)
      parts_[i].vector = {slots + i * kReceiveSlotBytes, kReceiveSlotBytes};
  }
  const int count = platform::ReceiveMessages(fd, messages_ + first, kReceiveSlots - first);
  if (count == -EAGAIN || count == -EINTR) return 0;
  for (int i = 0; i < count; i++) {
    const size_t slot = first + static_cast<size_t>(i);
    Describe(messages_[slot], parts_[slot].name, report.messages[slot]);
    report.messages[slot].socket = fd;
    Prepare(slot);
  }
  return count;
}

void ReceivePlan::Prepare(size_t slot) {
  Parts& parts = parts_[slot];
  msghdr& header = messages_[slot].header;
  header.msg_name = &parts.name;
  header.msg_namelen = sizeof parts.name;
  header.msg_iov = &parts.vector;
  header.msg_iovlen = 1;
  header.msg_control = parts.control;
  header.msg_controllen = sizeof parts.control;
  header.msg_flags = 0;
}

}  // namespace ecn_rtp
