#include "socket_options.h"

#include <cstring>
#include <string_view>

namespace ecn_rtp {
namespace {

struct OptionId {
  int level;
  int name;
};

struct NamedOption {
  std::string_view name;
  OptionId ipv4;
  OptionId ipv6;

  OptionId For(const UdpSocket& socket) const { return socket.ipv6() ? ipv6 : ipv4; }
};

constexpr NamedOption kOptions[] = {
    {"broadcast", {SOL_SOCKET, SO_BROADCAST}, {SOL_SOCKET, SO_BROADCAST}},
    {"recvBufferSize", {SOL_SOCKET, SO_RCVBUF}, {SOL_SOCKET, SO_RCVBUF}},
    {"sendBufferSize", {SOL_SOCKET, SO_SNDBUF}, {SOL_SOCKET, SO_SNDBUF}},
    {"ipv6Only", {IPPROTO_IPV6, IPV6_V6ONLY}, {IPPROTO_IPV6, IPV6_V6ONLY}},
    {"ttl", {IPPROTO_IP, IP_TTL}, {IPPROTO_IPV6, IPV6_UNICAST_HOPS}},
    {"multicastTtl", {IPPROTO_IP, IP_MULTICAST_TTL}, {IPPROTO_IPV6, IPV6_MULTICAST_HOPS}},
    {"multicastLoopback", {IPPROTO_IP, IP_MULTICAST_LOOP}, {IPPROTO_IPV6, IPV6_MULTICAST_LOOP}},
};

const NamedOption* FindOption(const std::string& name) {
  for (const NamedOption& option : kOptions) {
    if (option.name == name) return &option;
  }
  return nullptr;
}

int SetIpv4Membership(int fd, bool join, const Endpoint& group, const Endpoint& interface,
                      const Endpoint* source) {
  if (!source) {
    const ip_mreq request{group.Ipv4(), interface.Ipv4()};
    return SetOption(fd, IPPROTO_IP, join ? IP_ADD_MEMBERSHIP : IP_DROP_MEMBERSHIP, request);
  }
  ip_mreq_source request{};
  request.imr_multiaddr = group.Ipv4();
  request.imr_interface = interface.Ipv4();
  request.imr_sourceaddr = source->Ipv4();
  return SetOption(fd, IPPROTO_IP, join ? IP_ADD_SOURCE_MEMBERSHIP : IP_DROP_SOURCE_MEMBERSHIP, request);
}

void Store(const Endpoint& endpoint, void* storage) {
  SocketAddress address;
  const socklen_t length = endpoint.ToSocketAddress(true, address);
  platform::SetAddressLength(address.any, length);
  std::memcpy(storage, &address, length);
}

int SetIpv6Membership(int fd, bool join, const Endpoint& group, const Endpoint& interface,
                      const Endpoint* source) {
  if (!source) {
    const ipv6_mreq request{group.Ipv6(), interface.scope_id};
    return SetOption(fd, IPPROTO_IPV6, join ? IPV6_JOIN_GROUP : IPV6_LEAVE_GROUP, request);
  }
  group_source_req request{};
  request.gsr_interface = interface.scope_id;
  Store(group, &request.gsr_group);
  Store(*source, &request.gsr_source);
  return SetOption(fd, IPPROTO_IPV6, join ? MCAST_JOIN_SOURCE_GROUP : MCAST_LEAVE_SOURCE_GROUP, request);
}

// An empty text is the family's wildcard.
std::optional<Endpoint> ParseInFamily(const std::string& text, bool ipv4) {
  const auto endpoint = Endpoint::Parse(!text.empty() ? text : ipv4 ? "0.0.0.0" : "::");
  return endpoint && endpoint->IsIpv4() == ipv4 ? endpoint : std::nullopt;
}

}  // namespace

int SetNamedOption(UdpSocket& socket, const std::string& name, int value) {
  if (name == "reuseAddr") return platform::ReuseAddress(socket.fd());
  if (name == "reusePort") return platform::ReusePort(socket.fd());
  if (name == "localAddresses") return platform::ReceiveLocalAddress(socket.fd(), socket.ipv6());
  if (name == "ownGroupsOnly") return platform::ReceiveOwnGroupsOnly(socket.fd(), socket.ipv6());
  if (name == "dontFragment") return socket.SetDontFragment(value != 0);
  if (name == "skipAbsentPeers") {
    socket.SkipAbsentPeers();
    return 0;
  }
  const NamedOption* option = FindOption(name);
  if (!option) return -ENOPROTOOPT;
  const OptionId own = option->For(socket);
  const int result = SetOption(socket.fd(), own.level, own.name, value);
  // Towards a mapped address Linux goes by the IPv4 option. macOS refuses it, and needs none.
  if (result == 0 && own.level != option->ipv4.level)
    SetOption(socket.fd(), option->ipv4.level, option->ipv4.name, value);
  return result;
}

int GetNamedOption(const UdpSocket& socket, const std::string& name) {
  const NamedOption* option = FindOption(name);
  if (!option) return -ENOPROTOOPT;
  const OptionId own = option->For(socket);
  return GetOption(socket.fd(), own.level, own.name);
}

int SetMembership(const UdpSocket& socket, bool join, const std::string& group_text,
                  const std::string& interface_text, const std::string& source_text) {
  const auto group = Endpoint::Parse(group_text);
  if (!group) return -EINVAL;
  const auto interface = ParseInFamily(interface_text, group->IsIpv4());
  const auto source = ParseInFamily(source_text, group->IsIpv4());
  if (!interface || !source) return -EINVAL;
  const auto set = group->IsIpv4() ? SetIpv4Membership : SetIpv6Membership;
  return set(socket.fd(), join, *group, *interface, source_text.empty() ? nullptr : &*source);
}

int SetMulticastInterface(const UdpSocket& socket, const std::string& interface_text) {
  const auto interface = Endpoint::Parse(interface_text);
  if (!interface) return -EINVAL;
  if (interface->IsIpv4()) return SetOption(socket.fd(), IPPROTO_IP, IP_MULTICAST_IF, interface->Ipv4());
  return SetOption(socket.fd(), IPPROTO_IPV6, IPV6_MULTICAST_IF, interface->scope_id);
}

}  // namespace ecn_rtp
