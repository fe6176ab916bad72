// Reads the kernel's neighbour table through rtnetlink(7), which takes no privilege.
#include <cstring>

#include "../descriptor.h"
#include "platform.h"

namespace ecn_rtp::platform {
namespace {

// The kernel's numbers and layouts. Its headers are a package of their own on Alpine.
constexpr int kNetlinkRoute = 0;
constexpr uint16_t kNewNeighbour = 28;
constexpr uint16_t kGetNeighbours = 30;
constexpr uint16_t kDumpRequest = 0x301;
constexpr uint16_t kIncomplete = 1;
constexpr uint16_t kDestination = 1;

// nlmsghdr, then ndmsg.
struct NeighbourMessage {
  uint32_t length;
  uint16_t type;
  uint16_t flags;
  uint32_t sequence;
  uint32_t sender;
  uint32_t family_and_padding;
  int32_t interface;
  uint16_t state;
  uint16_t flags_and_type;
};

struct Attribute {
  uint16_t length;
  uint16_t type;
};

constexpr size_t kMaxNeighbours = 16384;

size_t Align(size_t size) { return (size + 3) & ~size_t{3}; }

std::optional<Endpoint> FindDestination(const uint8_t* bytes, size_t size) {
  Attribute attribute;
  for (size_t at = 0; at + sizeof attribute <= size; at += Align(attribute.length)) {
    std::memcpy(&attribute, bytes + at, sizeof attribute);
    if (attribute.length < sizeof attribute || attribute.length > size - at) break;
    if (attribute.type != kDestination) continue;
    const size_t length = attribute.length - sizeof attribute;
    if (length != sizeof(in_addr) && length != sizeof(in6_addr)) break;
    SocketAddress address{};
    const bool ipv6 = length == sizeof(in6_addr);
    address.any.sa_family = ipv6 ? AF_INET6 : AF_INET;
    void* field = ipv6 ? static_cast<void*>(&address.v6.sin6_addr) : &address.v4.sin_addr;
    std::memcpy(field, bytes + at + sizeof attribute, length);
    return Endpoint::From(address);
  }
  return std::nullopt;
}

void Collect(const uint8_t* bytes, size_t size, std::vector<Endpoint>& unresolved) {
  NeighbourMessage message;
  for (size_t at = 0; at + sizeof message <= size; at += Align(message.length)) {
    std::memcpy(&message, bytes + at, sizeof message);
    if (message.length < sizeof message || message.length > size - at) return;
    if (message.type != kNewNeighbour || message.state != kIncomplete) continue;
    const auto address = FindDestination(bytes + at + sizeof message, message.length - sizeof message);
    if (address) unresolved.push_back(*address);
  }
}

}  // namespace

std::vector<Endpoint> UnresolvedNeighbours() {
  std::vector<Endpoint> unresolved;
  Descriptor netlink;
  netlink.Reset(socket(AF_NETLINK, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, kNetlinkRoute));
  const NeighbourMessage request{sizeof request, kGetNeighbours, kDumpRequest, 0, 0, AF_UNSPEC, 0, 0, 0};
  if (send(netlink.get(), &request, sizeof request, 0) < 0) return unresolved;
  // Each read has the kernel write the next part, so the table ends where nothing waits.
  uint8_t part[8192];
  while (unresolved.size() < kMaxNeighbours) {
    const ssize_t size = recv(netlink.get(), part, sizeof part, 0);
    if (size <= 0) break;
    Collect(part, static_cast<size_t>(size), unresolved);
  }
  return unresolved;
}

}  // namespace ecn_rtp::platform
