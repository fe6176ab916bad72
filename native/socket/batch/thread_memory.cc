#include "thread_memory.h"

#include <algorithm>
#include <utility>

namespace ecn_rtp {

void ThreadMemory::Share(napi_value exchange, napi_value slots) {
  Keep(exchange_, exchange);
  Keep(slots_, slots);
}

Exchange* ThreadMemory::FindExchange() const {
  return static_cast<Exchange*>(Find(exchange_, sizeof(Exchange)));
}

uint8_t* ThreadMemory::FindSlots() const {
  return static_cast<uint8_t*>(Find(slots_, kReceiveSlots * kReceiveSlotBytes));
}

void ThreadMemory::Add(UdpSocket& socket) {
  const auto index = static_cast<size_t>(socket.fd());
  if (index >= sockets_.size()) sockets_.resize(index + 1);
  sockets_[index] = &socket;
}

void ThreadMemory::Remove(const UdpSocket& socket) {
  const auto index = static_cast<size_t>(socket.fd());
  if (index < sockets_.size()) sockets_[index] = nullptr;
}

bool ThreadMemory::Send(Outbox& outbox) {
  const size_t count = std::min<size_t>(std::exchange(outbox.count, 0), kOutboxRecords);
  for (size_t first = 0; first < count; first++) {
    // The first record of a socket takes all its others along.
    Outgoing& record = outbox.records[first];
    if (record.status != kNotTried) continue;
    const auto index = static_cast<size_t>(record.socket);
    UdpSocket* socket = index < sockets_.size() ? sockets_[index] : nullptr;
    const int unsent = socket ? socket->Send({outbox.bytes, kOutboxBytes}, {outbox.records, count},
                                             static_cast<int32_t>(first))
                              : -EBADF;
    if (unsent < 0) record.status = unsent;
    if (unsent != 0) outbox.has_results = true;
  }
  return outbox.has_results;
}

void* ThreadMemory::Find(napi_ref buffer, size_t min_bytes) const {
  napi_value value;
  void* data;
  size_t bytes;
  const bool is_there = buffer && napi_get_reference_value(env_, buffer, &value) == napi_ok &&
                        napi_get_arraybuffer_info(env_, value, &data, &bytes) == napi_ok;
  return is_there && bytes >= min_bytes ? data : nullptr;
}

void ThreadMemory::Keep(napi_ref& reference, napi_value buffer) {
  if (reference) napi_delete_reference(env_, std::exchange(reference, nullptr));
  if (buffer) napi_create_reference(env_, buffer, 1, &reference);
}

}  // namespace ecn_rtp
