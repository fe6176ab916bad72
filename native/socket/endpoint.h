#pragma once

#include <netinet/in.h>
#include <sys/socket.h>

#include <cstdint>
#include <optional>
#include <string>

namespace ecn_rtp {

union SocketAddress {
  sockaddr any;
  sockaddr_in v4;
  sockaddr_in6 v6;
};

// An address and port in one form for every platform and family. JavaScript reads and writes it.
struct Endpoint {
  uint8_t address[16];  // IPv4 is held as ::ffff:a.b.c.d
  uint32_t port;
  uint32_t scope_id;

  static Endpoint From(const SocketAddress& address);
  // Reads a numeric address of either family, with an optional %zone. The port is 0.
  static std::optional<Endpoint> Parse(const std::string& text);

  bool operator==(const Endpoint& other) const;
  bool IsIpv4() const;
  in_addr Ipv4() const;
  in6_addr Ipv6() const;
  // Returns the length written. An IPv6 endpoint stays IPv6 for an IPv4 socket, which then refuses it.
  socklen_t ToSocketAddress(bool ipv6_socket, SocketAddress& out) const;
  std::string FormatAddress(bool as_ipv6) const;
};

}  // namespace ecn_rtp
