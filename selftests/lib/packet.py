# SPDX-License-Identifier: GPL-2.0
"""Packet builders. Addresses are text of either family; packets start at the IP header."""

import socket
import struct

HOPOPTS, ICMP, IGMP, IPIP, UDP, IPV6, ROUTING, FRAGMENT = 0, 1, 2, 4, 17, 41, 43, 44
ICMPV6, NONE, DSTOPTS, PIM = 58, 59, 60, 103
ETH_P_IP, ETH_P_IPV6 = 0x0800, 0x86dd
BITSTRING, STEERING = 253, 254
IP_DF, IP_MF = 0x4000, 0x2000
ROUTER_ALERT4, ROUTER_ALERT6 = b"\x94\x04\x00\x00", b"\x05\x02\x00\x00"


def family_of(address):
    return socket.AF_INET6 if ":" in address else socket.AF_INET


def pack(address):
    return socket.inet_pton(family_of(address), address)


def unpack(raw):
    return socket.inet_ntop(socket.AF_INET6 if len(raw) == 16 else socket.AF_INET, raw)


def checksum(data):
    """RFC 1071. As 2**16 is 1 modulo 0xffff, one division adds up all the words."""
    number = int.from_bytes(data + b"\0" * (len(data) % 2), "big")
    return -number % 0xffff if number else 0xffff


def patch(data, offset, new):
    """A copy with the byte or bytes `new` at `offset`."""
    new = bytes([new]) if isinstance(new, int) else new
    return data[:offset] + new + data[offset + len(new):]


def with_checksum(data, offset, pseudo=b""):
    return patch(data, offset, checksum(pseudo + patch(data, offset, b"\0\0")).to_bytes(2, "big"))


def pseudo_header(source, destination, protocol, length):
    return pack(source) + pack(destination) + struct.pack("!II", length, protocol)


def ipv6(source, destination, protocol, payload, ttl=64, tclass=0, label=0):
    fixed = struct.pack("!IHBB", 6 << 28 | tclass << 20 | label, len(payload), protocol, ttl)
    return fixed + pack(source) + pack(destination) + payload


def ipv4(source, destination, protocol, payload, ttl=64, tclass=0, ident=0, frag=0, options=b""):
    size = 20 + len(options)
    fixed = struct.pack("!BBHHHBBH", 0x40 | size // 4, tclass, size + len(payload), ident, frag,
                        ttl, protocol, 0)
    return with_checksum(fixed + pack(source) + pack(destination) + options, 10) + payload


def ip(source, destination, protocol, payload, **fields):
    return (ipv6 if ":" in source else ipv4)(source, destination, protocol, payload, **fields)


def udp(source, destination, data, port=5000, source_port=5000):
    """The UDP header and data alone."""
    size = 8 + len(data)
    segment = with_checksum(struct.pack("!HHHH", source_port, port, size, 0) + data, 6,
                            pseudo_header(source, destination, UDP, size))
    return segment if any(segment[6:8]) else patch(segment, 6, b"\xff\xff")


def datagram(source, destination, data, port=5000, **fields):
    """A whole UDP datagram."""
    return ip(source, destination, UDP, udp(source, destination, data, port), **fields)


def icmpv6(source, destination, message):
    """The message with its checksum filled in."""
    return with_checksum(message, 2, pseudo_header(source, destination, ICMPV6, len(message)))


def padding(size):
    return bytes([4, size - 2]) + bytes(size - 2) if size > 1 else bytes(size)


def options_header(protocol, options=b""):
    """A Hop-by-Hop or Destination Options header."""
    pad = -(2 + len(options)) % 8
    options += bytes([1, pad - 2]) + bytes(pad - 2) if pad > 1 else bytes(pad)
    return bytes([protocol, len(options) // 8]) + options


def fragment_header(protocol, offset, more, ident):
    return struct.pack("!BxHI", protocol, offset | more, ident)


def mser_of(group):
    return pack(group) if ":" in group else b"\xff\x3e" + bytes(10) + pack(group)


def bitstring(ids, bsl=256):
    return sum({1 << (node - 1) % bsl for node in ids}).to_bytes(bsl // 8, "big")


def mrh(protocol, group, data, index=0, kind=BITSTRING, subdomain=0, entropy=0, tlvs=b""):
    """An MRH around a bitstring or tree; `index` is the set or the vertex."""
    tail = data + tlvs + padding(-len(data + tlvs) % 8)
    return (bytes([protocol, 2 + len(tail) // 8, kind, 6 + len(data) // 4]) + mser_of(group) +
            struct.pack("!BBH", subdomain, index, entropy) + tail)


def encapsulate(source, destination, inner, ids, bsl=256, ttl=64, **fields):
    """The encapsulated form of the datagram `inner`, for nodes of one set."""
    protocol = IPV6 if inner[0] >> 4 == 6 else IPIP
    header = mrh(protocol, destination_of(inner), bitstring(ids, bsl), (min(ids) - 1) // bsl,
                 **fields)
    return ipv6(source, destination, ROUTING, header + inner, ttl)


def source_of(packet):
    return unpack(packet[8:24] if packet[0] >> 4 == 6 else packet[12:16])


def destination_of(packet):
    return unpack(packet[24:40] if packet[0] >> 4 == 6 else packet[16:20])


def headers(packet):
    """Yields (protocol, offset) for each extension header, and last for what they lead to."""
    if packet[0] >> 4 == 4:
        yield packet[9], (packet[0] & 15) * 4
        return
    protocol, offset = packet[6], 40
    while protocol in (HOPOPTS, ROUTING, FRAGMENT, DSTOPTS) and offset + 8 <= len(packet):
        yield protocol, offset
        size = 8 if protocol == FRAGMENT else (packet[offset + 1] + 1) * 8
        protocol, offset = packet[offset], offset + size
    yield protocol, offset


def upper_layer(packet):
    """The protocol and the bytes behind all extension headers."""
    *_, (protocol, offset) = headers(packet)
    return protocol, packet[offset:]


def mrh_offset(packet, kinds=(BITSTRING, STEERING)):
    """Where the MRH starts, or None."""
    return next((offset for protocol, offset in headers(packet)
                 if protocol == ROUTING and offset + 2 < len(packet)
                 and packet[offset + 2] in kinds), None)


def group_mac(group):
    raw = pack(group)
    return b"\x33\x33" + raw[12:] if ":" in group else bytes([1, 0, 0x5e, raw[1] & 127]) + raw[2:]


def ethernet(destination, source, packet):
    kind = ETH_P_IP if packet[0] >> 4 == 4 else ETH_P_IPV6
    return destination + source + kind.to_bytes(2, "big") + packet
