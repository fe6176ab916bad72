// Finds out what the system does with a datagram's TOS byte by sending one to itself on loopback. That an
// option was accepted proves nothing: gVisor accepts the control message, and ignores it.
#pragma once

#include <optional>

#include "batch/send_plan.h"

namespace ecn_rtp {

struct MarkSupport {
  Marking marking;
  bool reads;
};

// For a socket of that family, with every peer that it can have. Each kind of peer is tried once in a
// process. There is no answer if loopback is down, or drops or delays the datagram.
std::optional<MarkSupport> ProbeMarks(bool ipv6);

}  // namespace ecn_rtp
