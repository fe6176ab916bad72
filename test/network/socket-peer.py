"""A peer that shares no code with ecn-rtp. Prints its port, then answers four datagrams.

Each answer is the TOS byte that the datagram arrived with, sent with the TOS byte that the datagram held.
"""
import socket
import sys

host = sys.argv[1]
ipv6 = ":" in host
peer = socket.socket(socket.AF_INET6 if ipv6 else socket.AF_INET, socket.SOCK_DGRAM)
level = socket.IPPROTO_IPV6 if ipv6 else socket.IPPROTO_IP
peer.setsockopt(level, socket.IPV6_RECVTCLASS if ipv6 else socket.IP_RECVTOS, 1)
peer.settimeout(60)
peer.bind((host, 0))
print(peer.getsockname()[1], flush=True)
for _ in range(4):
    wanted, [(_, _, tos)], _, source = peer.recvmsg(1, 256)
    peer.setsockopt(level, socket.IPV6_TCLASS if ipv6 else socket.IP_TOS, wanted[0])
    peer.sendto(bytes([int.from_bytes(tos, sys.byteorder)]), source)
