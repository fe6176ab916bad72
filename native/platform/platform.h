// What differs between operating systems. Each has a file here. A negative result is an errno.
#pragma once

#include <sys/socket.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <vector>

#include "../socket/control_message.h"
#include "../socket/endpoint.h"

namespace ecn_rtp::platform {

// Laid out as Linux's mmsghdr.
struct Message {
  msghdr header;
  unsigned length;
};

struct SendResult {
  size_t sent;
  int error;  // of the message after those, or 0 if there is none or the system does not tell
};

struct BufferUse {
  uint32_t used;
  uint32_t capacity;
};

const ControlLayout& Layout();

// Returns a UDP socket that never blocks and is closed on exec.
int OpenSocket(int family);
int ReuseAddress(int fd);
// Lets sockets share a port, with the kernel spreading peers over them.
int ReusePort(int fd);
// BSD kernels read sa_len from an address that is part of a socket option.
void SetAddressLength(sockaddr& address, socklen_t length);
// Asks for the TOS byte of every datagram, from IPv4 peers of a dual-stack socket too.
bool ReceiveTos(int fd, bool ipv6);
// Asks for the address that each datagram was sent to.
int ReceiveLocalAddress(int fd, bool ipv6);
// Sets the TOS byte of datagrams without a control message, where one can then still ask for any other.
bool SetUsualTos(int fd, bool ipv6, int tos);
// Sets the TOS byte towards peers of both families.
int SetSocketTos(int fd, bool ipv6, int tos);
// With it a datagram over the path's MTU fails with EMSGSIZE. Without it, routers may fragment.
int SetDontFragment(int fd, bool ipv6, bool dont_fragment);
// Whether trains lack the Don't Fragment flag that single datagrams get, unless it is forced.
bool TrainsLoseDontFragment(int fd);
void ForceDontFragment(int fd, bool force);
// Keeps out the groups that only other sockets have joined.
int ReceiveOwnGroupsOnly(int fd, bool ipv6);
// Asks for GRO trains, where there are any and they keep marks apart.
void ReceiveTrains(int fd);
// The control message that makes one send a train of datagrams (GSO), if this socket takes one.
std::optional<ControlKind> SegmentControl(int fd);
// How many datagrams found the receive buffer full.
std::optional<uint32_t> ReceiveDrops(int fd);
// Known where datagrams that wait for a neighbour's link address count against the send buffer.
std::optional<BufferUse> SendBufferUse(int fd);
// The addresses whose link address is being asked for.
std::vector<Endpoint> UnresolvedNeighbours();

SendResult SendMessages(int fd, Message* messages, size_t count);
// Returns how many messages came, and an error only if none did.
int ReceiveMessages(int fd, Message* messages, size_t count);

// Returns a descriptor that is readable while `fd` is, without keeping it open.
int OpenPollProxy(int fd);
// Chooses whether it is also readable while `fd` is writable.
void SetPollProxy(int proxy, int fd, bool writable);

// Returns a descriptor that turns readable when its one-shot timer expires.
int OpenTimer();
// Both forget an expiry that was not yet taken. `delay_ns` is positive.
int ArmTimer(int fd, int64_t delay_ns);
void DisarmTimer(int fd);
bool TakeTimerExpiry(int fd);

}  // namespace ecn_rtp::platform
