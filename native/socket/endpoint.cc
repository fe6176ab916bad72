#include "endpoint.h"

#include <arpa/inet.h>
#include <net/if.h>

#include <charconv>
#include <cstring>

namespace ecn_rtp {
namespace {

constexpr uint8_t kMappedPrefix[12] = {0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff};

// An unknown zone is 0, as in libuv; the kernel refuses that where it needs one.
uint32_t ParseZone(const std::string& zone) {
  uint32_t index = 0;
  const char* end = zone.data() + zone.size();
  return std::from_chars(zone.data(), end, index).ptr == end ? index : if_nametoindex(zone.c_str());
}

}  // namespace

Endpoint Endpoint::From(const SocketAddress& address) {
  Endpoint endpoint{};
  if (address.any.sa_family == AF_INET6) {
    std::memcpy(endpoint.address, &address.v6.sin6_addr, sizeof(in6_addr));
    endpoint.port = ntohs(address.v6.sin6_port);
    endpoint.scope_id = address.v6.sin6_scope_id;
  } else {
    std::memcpy(endpoint.address, kMappedPrefix, sizeof kMappedPrefix);
    std::memcpy(endpoint.address + sizeof kMappedPrefix, &address.v4.sin_addr, sizeof(in_addr));
    endpoint.port = ntohs(address.v4.sin_port);
  }
  return endpoint;
}

std::optional<Endpoint> Endpoint::Parse(const std::string& text) {
  if (text.find('\0') != std::string::npos) return std::nullopt;
  Endpoint endpoint{};
  if (inet_pton(AF_INET, text.c_str(), endpoint.address + sizeof kMappedPrefix) == 1) {
    std::memcpy(endpoint.address, kMappedPrefix, sizeof kMappedPrefix);
    return endpoint;
  }
  const size_t percent = text.find('%');
  if (inet_pton(AF_INET6, text.substr(0, percent).c_str(), endpoint.address) != 1) return std::nullopt;
  if (percent != std::string::npos) endpoint.scope_id = ParseZone(text.substr(percent + 1));
  return endpoint;
}

bool Endpoint::operator==(const Endpoint& other) const {
  return std::memcmp(this, &other, sizeof other) == 0;
}

bool Endpoint::IsIpv4() const { return std::memcmp(address, kMappedPrefix, sizeof kMappedPrefix) == 0; }

in_addr Endpoint::Ipv4() const {
  in_addr result;
  std::memcpy(&result, address + sizeof kMappedPrefix, sizeof result);
  return result;
}

in6_addr Endpoint::Ipv6() const {
  in6_addr result;
  std::memcpy(&result, address, sizeof result);
  return result;
}

socklen_t Endpoint::ToSocketAddress(bool ipv6_socket, SocketAddress& out) const {
  std::memset(&out, 0, sizeof out);
  if (!ipv6_socket && IsIpv4()) {
    out.v4.sin_family = AF_INET;
    out.v4.sin_port = htons(static_cast<uint16_t>(port));
    out.v4.sin_addr = Ipv4();
    return sizeof out.v4;
  }
  out.v6.sin6_family = AF_INET6;
  out.v6.sin6_port = htons(static_cast<uint16_t>(port));
  out.v6.sin6_addr = Ipv6();
  out.v6.sin6_scope_id = scope_id;
  return sizeof out.v6;
}

std::string Endpoint::FormatAddress(bool as_ipv6) const {
  char text[INET6_ADDRSTRLEN] = "";
  if (!as_ipv6 && IsIpv4()) {
    inet_ntop(AF_INET, address + sizeof kMappedPrefix, text, sizeof text);
    return text;
  }
  inet_ntop(AF_INET6, address, text, sizeof text);
  if (scope_id == 0) return text;
  char zone[IF_NAMESIZE];
  return std::string(text) + '%' + (if_indextoname(scope_id, zone) ? zone : std::to_string(scope_id));
}

}  // namespace ecn_rtp
