// Socket options, with the meaning that node:dgram gives them. A negative result is an errno.
#pragma once

#include <string>

#include "udp_socket.h"

namespace ecn_rtp {

// The names are SocketOption in src/addon/socket.ts.
int SetNamedOption(UdpSocket& socket, const std::string& name, int value);
int GetNamedOption(const UdpSocket& socket, const std::string& name);

// All addresses are numeric. An empty interface lets the kernel choose; an empty source means any.
int SetMembership(const UdpSocket& socket, bool join, const std::string& group, const std::string& interface,
                  const std::string& source);
int SetMulticastInterface(const UdpSocket& socket, const std::string& interface);

}  // namespace ecn_rtp
